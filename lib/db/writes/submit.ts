import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import { performWrite } from "../store/perform-write.ts";
import { storeOf, type Writer } from "../store/store.ts";
import { applyOp } from "./apply-op.ts";
import { asNewDocument } from "./new-document.ts";
import type { Op } from "./op.ts";
import { withEveryClash } from "./op-clashes.ts";
import { mayNameFiles } from "./op-files.ts";
import { subjectsOfOps } from "./op-subjects.ts";
import { snapshotOf } from "./snapshot.ts";

const mostSmallOps = 20;

/** What `submitTx` returns. */
export interface TxResult<Ops extends readonly Op[] = Op[]> {
  /** The transaction's id in the log. Inside `transact` it is NaN until the commit. */
  txId: number;
  /** For each operation, the document as that operation left it. */
  docs: { -readonly [K in keyof Ops]: Ops[K] extends Op<infer Result> ? Result : never };
}

function setTxId(result: { txId: number }, txId: number): void {
  result.txId = txId;
}

/**
 * Applies the operations in order, all or none, and checks each document that results against its
 * schema. It reads them at the call. Once it resolves, the write is on disk and all reads see it.
 *
 * @example
 * const { docs: [saved] } = await submitTx(ctx, [op.update(user, id, { credits: op.add(-50) })]);
 */
export async function submitTx<const Ops extends readonly Op[]>(
  ctx: Ctx,
  ops: Ops,
): Promise<TxResult<Ops>> {
  const store = storeOf(ctx);
  if (!Array.isArray(ops)) {
    throw new BothyError("E_TX_INVALID", "submitTx takes a list: submitTx(ctx, [op.put(…)]).");
  }

  const snapshot = Array.from(ops, snapshotOf);
  const setting = { database: store.database, rules: store.access?.forOps() };
  async function applyAll(writer: Writer): Promise<TxResult<Ops>> {
    const docs: unknown[] = [];
    for (const op of snapshot) docs.push(await applyOp(writer, setting, op, docs.length));
    return { txId: Number.NaN, docs: docs as TxResult<Ops>["docs"] };
  }

  const writing = performWrite(store, applyAll, {
    actor: ctx.user?.id,
    onCommit: setTxId,
    // An operation on a document ends with its only write. A job or a file may take more.
    oneWrite: ops.length === 1 && ops[0]?.kind !== "enqueue" && !mayNameFiles(ops[0]),
    // A delete may cascade without bound.
    small: ops.length <= mostSmallOps && ops.every((op) => op?.kind !== "delete"),
    newDocument: asNewDocument(setting, snapshot),
    subjects: () => subjectsOfOps(store.database, snapshot),
  });
  try {
    return await writing;
  } catch (error) {
    throw await withEveryClash(store, setting, snapshot, error);
  }
}
