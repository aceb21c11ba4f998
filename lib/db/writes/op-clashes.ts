// Finds every unique key that a refused `submitTx` would break. Postgres answers nothing more in a
// transaction that has failed, so the operations are tried again, in one that is never kept. A
// write that succeeds pays nothing for this.

import type { BothyError } from "../../schema/error.ts";
import type { Clash } from "../../schema/error-details.ts";
import { infoOf } from "../documents/doc-info.ts";
import { hasCode } from "../engines/errors.ts";
import { clashesOfRow, mostChecked, valuesOfClash, withClashes } from "../queries/clashes.ts";
import { performWrite } from "../store/perform-write.ts";
import type { Store, Writer } from "../store/store.ts";
import { applyOp, type OpSetting } from "./apply-op.ts";
import type { DocOp, Op } from "./op.ts";
import { takenText, txError } from "./tx-error.ts";
import { refusedRowOf } from "./write-row.ts";

/** Whether the engine may have left a clash unnamed. A merge can also clash on the id. */
function mayHaveMore(ops: Op[]): boolean {
  const [op] = ops as [DocOp];
  return ops.length > 1 || op.kind === "merge" || infoOf(op.table).unique.length > 1;
}

/** Runs one operation. If it fails, undoes it and returns its clashes. */
async function tryOp(writer: Writer, setting: OpSetting, op: Op, index: number): Promise<Clash[]> {
  await writer.run("savepoint trial");
  try {
    await applyOp(writer, setting, op, index);
    await writer.run("release trial");
    return [];
  } catch (error) {
    await writer.run("rollback to trial");
    await writer.run("release trial");
    const row = refusedRowOf(error);
    if (!row) return [];

    const declared = await clashesOfRow(writer, infoOf((op as DocOp).table), row.wanted);
    // The key that the engine named may be one that a migration made by hand.
    const clashes = declared.length > 0 ? declared : row.named;
    return clashes.map((clash) => Object.assign(clash, { index }));
  }
}

function describe(ops: Op[], clashes: Clash[]): string {
  const byOp = Map.groupBy(clashes, ({ index = 0 }) => index);
  const sentences = [...byOp].map(([index, ofOp]) => {
    const op = ops[index] as DocOp;
    const keys = ofOp.map((clash) => valuesOfClash(clash) ?? {});
    return txError("E_TX_UNIQUE", { op, index }, takenText(infoOf(op.table), keys)).message;
  });
  return sentences.join("\n");
}

/** Returns the error of a `submitTx`, and if that is a clash, with all the others named too. */
export async function withEveryClash(
  store: Store,
  setting: OpSetting,
  ops: Op[],
  error: unknown,
): Promise<unknown> {
  if (!hasCode(error, "E_TX_UNIQUE") || !refusedRowOf(error) || !mayHaveMore(ops)) return error;
  const failedAt = Number(error.details?.index);

  let clashes: Clash[] = [];
  async function tryAll(given: Writer): Promise<never> {
    // Each operation needs its answer at once.
    const writer = { ...given, batch: undefined };
    const found: Clash[] = [];
    for (const [index, op] of ops.slice(0, failedAt + mostChecked).entries()) {
      if (op?.kind === "enqueue") continue;
      if (index < failedAt) await applyOp(writer, setting, op, index);
      else found.push(...(await tryOp(writer, setting, op, index)));
    }
    clashes = found;
    throw error as BothyError;
  }
  // If the trial itself fails, or the data has changed since, the first error still holds.
  await performWrite(store, tryAll).catch(() => {});
  return clashes[0]?.index === failedAt
    ? withClashes(error, clashes, describe(ops, clashes))
    : error;
}
