import type { Patience } from "../engines/engine.ts";
import { HeldUp } from "../engines/errors.ts";
import { type Committed, commit } from "./commit.ts";
import { failureOf, type GroupFailure, groupsToRetry, nextPlan } from "./group-failure.ts";
import { runSharingInserts } from "./insert-together.ts";
import {
  type Delay,
  type GroupAttempt,
  type GroupPlan,
  runGroup,
  subjectsOf,
  type WriteOutcome,
  writesToTry,
} from "./run-group.ts";
import type { Database, PendingWrite } from "./store.ts";

// Most of a commit's time is the wait for the disk, so writes that arrive together share one. Each
// write is a unit of that commit: it succeeds or fails alone, and has its own entry in the log.

const largestGroup = 256;
/** Without a batch, each write that needs a locked row waits this long in its turn. */
const briefLockMs = 2;

/** Where a group commits: in the process's queue, or aside from it. */
export interface Committer {
  isGroupCommit: boolean;
  /** With none, no write is ever held up. */
  patience: Patience | undefined;
  /** Whether a write must follow one that has been put off. */
  mustWait(write: PendingWrite): boolean;
  /** Takes over a write that has not run. */
  putOff(write: PendingWrite, delay: Delay): void;
}

/** Takes as many of the oldest writes as may share a commit. */
export function takeGroup(pending: PendingWrite[]): PendingWrite[] {
  const firstAlone = pending.slice(0, largestGroup).findIndex(({ traits }) => traits.alone);
  return pending.splice(0, firstAlone === -1 ? largestGroup : Math.max(firstAlone, 1));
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
function report(
  database: Database,
  committer: Committer,
  committed: Committed<WriteOutcome[]>,
): void {
  const txIds = idsToReport(committed.unitIds);
  let keptCount = 0;
  let failedCount = 0;
  for (const outcome of committed.value) {
    if ("value" in outcome) {
      outcome.write.onCommitted(outcome.value, txIds[keptCount] ?? 0);
      keptCount++;
    } else if ("error" in outcome) {
      outcome.write.onFailed(outcome.error);
      failedCount++;
    } else {
      committer.putOff(outcome.write, outcome.delay);
    }
  }

  const { transactions } = database.metrics;
  transactions.inc({ outcome: "committed" }, keptCount);
  if (failedCount > 0) transactions.inc({ outcome: "failed" }, failedCount);
}

/** Commits a group and reports on its writes. If the transaction is lost, returns why. */
async function tryGroup(
  database: Database,
  committer: Committer,
  writes: PendingWrite[],
  plan: GroupPlan,
): Promise<GroupFailure | undefined> {
  const { isGroupCommit, patience } = committer;
  const options = {
    isGroupCommit,
    patience: patience && !plan.isBatched ? { ...patience, lockMs: briefLockMs } : patience,
    small: writes.every(({ traits }) => traits.small),
    subjects: () => writesToTry(writes, plan).flatMap(subjectsOf),
  };
  let attempt: GroupAttempt | undefined;
  let committed: Committed<WriteOutcome[]>;
  try {
    committed = await commit(database, options, (tx, messages) => {
      attempt = { tx, messages, begun: [], hasRunAll: false };
      return (tx.insertUnits ? runSharingInserts : runGroup)(writes, plan, attempt);
    });
  } catch (thrown) {
    return failureOf(thrown, attempt);
  }
  report(database, committer, committed);
  return undefined;
}

/** Settles each of the writes, or hands it to the committer to be put off. It never rejects. */
export async function commitGroup(
  database: Database,
  committer: Committer,
  writes: PendingWrite[],
): Promise<void> {
  const delays = new Map<PendingWrite, Delay>();
  for (const write of writes) if (committer.mustWait(write)) delays.set(write, "follows");

  let plan: GroupPlan | undefined = { isBatched: true, unbatched: [], delays };
  let failure: GroupFailure | undefined;
  while (plan) {
    failure = await tryGroup(database, committer, writes, plan);
    plan = failure && nextPlan(writes, plan, failure);
  }
  if (!failure) return;

  const groups = groupsToRetry(writes, failure);
  for (const group of groups) await commitGroup(database, committer, group);
  if (groups.length > 0) return;

  database.metrics.transactions.inc({ outcome: "failed" }, writes.length);
  // No statement of a write's was held up, so the server's own timeout is the cause.
  const error = failure.error instanceof HeldUp ? failure.error.cause : failure.error;
  for (const write of writes) write.onFailed(error);
}
