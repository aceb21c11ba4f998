// Declares, lists and forgets durable listeners. durable-runner.ts runs them.

import { readLog } from "../../db/log/log.ts";
import { dropPosition, listPositions } from "../../db/log/positions.ts";
import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Ctx } from "../../system/system.ts";
import { type DurableListener, durablesOf, type Listener } from "../features.ts";

/**
 * A listener that keeps its place in the database under `name`. It runs in one process at a time,
 * gets every transaction in order and at least once, and catches up after downtime. If it throws,
 * it gets that transaction again.
 *
 * @example onTx: [durable("alert-new-user", alertNewUser)]
 */
export const durable = (name: string, run: Listener): DurableListener => ({ name, run });

export interface DurableStatus {
  name: string;
  /** Whether a feature has the listener. If not, its place keeps the log from being pruned. */
  known: boolean;
  /** The id of the last transaction that the listener finished with. */
  position: number;
  /** When the transaction after `position` was committed. Undefined if there is none yet. */
  waitingSince: Date | undefined;
}

/** Every durable listener with a place in the database. The answer is the same in any process. */
export async function listDurables(ctx: Ctx): Promise<DurableStatus[]> {
  const knownNames = new Set(durablesOf(ctx).map(({ name }) => name));
  const positions = await listPositions(ctx);
  return Promise.all(
    positions.map(async ({ name, id }) => {
      const [oldest] = await readLog(ctx, id, 1);
      return { name, known: knownNames.has(name), position: id, waitingSince: oldest?.time };
    }),
  );
}

/**
 * Removes the place of a durable listener that the app no longer has. Until then, the log is not
 * pruned past that place.
 *
 * @example await forgetDurable(ctx, "old-search-index");
 */
export async function forgetDurable(ctx: Ctx, name: string): Promise<void> {
  const statuses = await listDurables(ctx);
  const found = statuses.find((status) => status.name === name);
  if (!found) {
    const names = statuses.map((status) => status.name);
    const message =
      `No durable listener named ${JSON.stringify(name)} has a place in the database.` +
      didYouMean(name, names);
    throw new BothyError("E_DURABLE_UNKNOWN", message, { status: 404 });
  }
  if (found.known) {
    const message =
      `The durable listener ${JSON.stringify(name)} is still in a feature's onTx. ` +
      "Remove it there first.";
    throw new BothyError("E_DURABLE_IN_USE", message, { status: 409 });
  }
  await dropPosition(ctx, name);
}
