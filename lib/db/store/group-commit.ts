import type { Transaction } from "../engines/engine.ts";
import { hasCode } from "../engines/errors.ts";
import { type Committed, commit, finishBeforeClosing, writerOn } from "./commit.ts";
import type { BusMessage, Database, PendingWrite } from "./store.ts";

// Most of a commit's time is the wait for the disk, so writes that arrive together share one. Each
// write is a unit of that commit: it succeeds or fails alone, and has its own entry in the log.

const largestGroup = 256;

type WriteOutcome = { write: PendingWrite } & ({ value: unknown } | { error: unknown });

/** Says that a transaction was lost during the write at `index`, and so before its commit. */
class LostAtWrite extends Error {
  readonly index: number;

  constructor(index: number, cause: unknown) {
    super("The transaction was lost", { cause });
    this.index = index;
  }
}

/** Undoes a unit that failed. Returns false if the failure took the whole transaction with it. */
async function undoneAlone(tx: Transaction): Promise<boolean> {
  try {
    await tx.undoUnit();
    return true;
  } catch {
    return false;
  }
}

async function runWrites(
  writes: PendingWrite[],
  tx: Transaction,
  messages: BusMessage[],
): Promise<WriteOutcome[]> {
  const outcomes: WriteOutcome[] = [];
  for (const write of writes) {
    const messagesBefore = messages.length;
    try {
      if (write.oneWrite && tx.beginOneWrite) await tx.beginOneWrite(write.actor);
      else await tx.beginUnit(write.actor);
    } catch (error) {
      throw new LostAtWrite(outcomes.length, error);
    }

    try {
      const value = await write.work(writerOn(tx, Date.now(), messages));
      await tx.keepUnit();
      outcomes.push({ write, value });
    } catch (error) {
      if (tx.conflict()) throw error;
      if (!(await undoneAlone(tx))) throw new LostAtWrite(outcomes.length, error);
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

/**
 * The smaller groups in which to try a failed group's writes again, in order. There may be none.
 */
function groupsToRetry(writes: PendingWrite[], failure: unknown): PendingWrite[][] {
  if (writes.length === 1) return [];
  if (failure instanceof LostAtWrite) {
    const { index } = failure;
    const groups = [
      writes.slice(0, index),
      writes.slice(index, index + 1),
      writes.slice(index + 1),
    ];
    return groups.filter((group) => group.length > 0);
  }
  // A connection that was lost at the commit may have committed. After a long wait for a lock or a
  // connection, each write would wait as long again.
  if (hasCode(failure, "E_DB_UNAVAILABLE", "E_DB_BUSY")) return [];
  // Any of the writes may have spoilt the commit.
  return writes.map((write) => [write]);
}

async function commitGroup(database: Database, writes: PendingWrite[]): Promise<void> {
  let committed: Committed<WriteOutcome[]>;
  try {
    committed = await commit(database, { exclusive: false }, (tx, messages) =>
      runWrites(writes, tx, messages),
    );
  } catch (failure) {
    const groups = groupsToRetry(writes, failure);
    for (const group of groups) await commitGroup(database, group);
    if (groups.length > 0) return;

    database.metrics.transactions.inc({ outcome: "failed" }, writes.length);
    const error = failure instanceof LostAtWrite ? failure.cause : failure;
    for (const write of writes) write.onFailed(error);
    return;
  }
  report(database, committed);
}

/** Takes as many of the oldest writes as may share a commit. */
function takeGroup(pending: PendingWrite[]): PendingWrite[] {
  const firstAlone = pending.slice(0, largestGroup).findIndex((write) => write.alone);
  return pending.splice(0, firstAlone === -1 ? largestGroup : Math.max(firstAlone, 1));
}

async function commitAllPending(database: Database): Promise<void> {
  do {
    // Waiting for the end of this turn of the event loop lets all of its requests share the commit.
    await new Promise(setImmediate);
    await commitGroup(database, takeGroup(database.pendingWrites));
  } while (database.pendingWrites.length > 0);
  database.isCommitting = false;
}

export function addToGroupCommit(database: Database, write: PendingWrite): void {
  database.pendingWrites.push(write);
  if (database.isCommitting) return;
  database.isCommitting = true;
  finishBeforeClosing(database, commitAllPending(database));
}
