import type { Transaction } from "../engines/engine.ts";
import { hasCode } from "../engines/errors.ts";
import { type Committed, commit, finishBeforeClosing, writerOn } from "./commit.ts";
import type { BusMessage, Database, PendingWrite } from "./store.ts";

// Most of a commit's time is the wait for the disk, so writes that arrive together share one. Each
// write is a unit of that commit: it succeeds or fails alone, and has its own entry in the log.

const largestGroup = 256;

type WriteOutcome = { write: PendingWrite } & ({ value: unknown } | { error: unknown });

async function runWrites(
  writes: PendingWrite[],
  tx: Transaction,
  messages: BusMessage[],
): Promise<WriteOutcome[]> {
  const outcomes: WriteOutcome[] = [];
  for (const write of writes) {
    const messagesBefore = messages.length;
    if (write.oneWrite && tx.beginOneWrite) await tx.beginOneWrite(write.actor);
    else await tx.beginUnit(write.actor);

    try {
      const value = await write.work(writerOn(tx, Date.now(), messages));
      await tx.keepUnit();
      outcomes.push({ write, value });
    } catch (error) {
      const dooms = tx.conflict() || hasCode(error, "E_DB_FULL", "E_DB_UNAVAILABLE");
      if (dooms) throw error;
      await tx.undoUnit();
      messages.length = messagesBefore;
      outcomes.push({ write, error });
    }
  }
  return outcomes;
}

/**
 * The id to report for each unit that was kept. A unit that changed nothing is not in the log, and
 * has no id of its own. It gets one with which `asOf` shows the data that the unit saw:
 *
 *   [0, 12, 0, 15]   becomes   [11, 12, 12, 15]
 *
 * `asOf` takes any number, so 11 needs only to come before 12. If no unit changed anything, all
 * stay 0.
 */
function idsToReport(unitIds: number[]): number[] {
  const firstId = unitIds.find((id) => id !== 0);
  let latestId = firstId === undefined ? 0 : firstId - 1;
  return unitIds.map((id) => {
    if (id !== 0) latestId = id;
    return latestId;
  });
}

/** Tells each write of a committed group how it went. */
function report(database: Database, { value: outcomes, unitIds }: Committed<WriteOutcome[]>): void {
  const txIds = idsToReport(unitIds);
  let keptCount = 0;
  for (const outcome of outcomes) {
    if ("error" in outcome) {
      outcome.write.onFailed(outcome.error);
    } else {
      outcome.write.onCommitted(outcome.value, txIds[keptCount] ?? 0);
      keptCount++;
    }
  }

  const { transactions } = database.metrics;
  const failedCount = outcomes.length - keptCount;
  transactions.inc({ outcome: "committed" }, keptCount);
  if (failedCount > 0) transactions.inc({ outcome: "failed" }, failedCount);
}

async function commitGroup(database: Database, writes: PendingWrite[]): Promise<void> {
  let committed: Committed<WriteOutcome[]>;
  try {
    committed = await commit(database, { exclusive: false }, (tx, messages) =>
      runWrites(writes, tx, messages),
    );
  } catch (error) {
    // One write may have spoilt the commit for all, so each is tried alone. Not so after a lost
    // connection, when the commit may have happened, or after a long wait for a lock.
    if (writes.length > 1 && !hasCode(error, "E_DB_UNAVAILABLE", "E_DB_BUSY")) {
      for (const write of writes) await commitGroup(database, [write]);
      return;
    }
    database.metrics.transactions.inc({ outcome: "failed" }, writes.length);
    for (const write of writes) write.onFailed(error);
    return;
  }
  report(database, committed);
}

async function commitAllPending(database: Database): Promise<void> {
  do {
    // Waiting for the end of this turn of the event loop lets all of its requests share the commit.
    await new Promise(setImmediate);
    await commitGroup(database, database.pendingWrites.splice(0, largestGroup));
  } while (database.pendingWrites.length > 0);
  database.isCommitting = false;
}

export function addToGroupCommit(database: Database, write: PendingWrite): void {
  database.pendingWrites.push(write);
  if (database.isCommitting) return;
  database.isCommitting = true;
  finishBeforeClosing(database, commitAllPending(database));
}
