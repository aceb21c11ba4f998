import type { Patience, Pipeline } from "../engines/engine.ts";
import { HeldUp, hasCode } from "../engines/errors.ts";
import { type Committed, commit } from "./commit.ts";
import {
  type Delay,
  type GroupPlan,
  type GroupProgress,
  LostAtWrite,
  runGroup,
  subjectsOf,
  type WriteOutcome,
  writesToTry,
} from "./run-group.ts";
import type { Database, PendingWrite } from "./store.ts";

// Most of a commit's time is the wait for the disk, so writes that arrive together share one. Each
// write is a unit of that commit: it succeeds or fails alone, and has its own entry in the log.

const largestGroup = 256;
/** After this many of a batch's writes have failed, the group runs statement by statement. */
const mostUnbatched = 3;
/** Without a batch, each write that needs a locked row waits this long in its turn. */
const briefLockMs = 2;

/** Where a group commits: in the process's queue, or aside from it. */
export interface Lane {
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
function report(database: Database, lane: Lane, committed: Committed<WriteOutcome[]>): void {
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
      lane.putOff(outcome.write, outcome.delay);
    }
  }

  const { transactions } = database.metrics;
  transactions.inc({ outcome: "committed" }, keptCount);
  if (failedCount > 0) transactions.inc({ outcome: "failed" }, failedCount);
}

/** Why a group's transaction was lost. `culprit` is the write to blame, if that is known. */
interface GroupFailure {
  error: unknown;
  culprit: PendingWrite | undefined;
  wasBatched: boolean;
}

/** A deferred statement's error reaches whichever write next waits, and so overrules that one's. */
function failureOf(
  thrown: unknown,
  { begun, hasRunAll }: GroupProgress,
  pipeline: Pipeline | undefined,
): Omit<GroupFailure, "wasBatched"> {
  const deferred = pipeline?.failure();
  if (!deferred) {
    const isLost = thrown instanceof LostAtWrite;
    return isLost
      ? { error: thrown.cause, culprit: thrown.write }
      : { error: thrown, culprit: undefined };
  }
  const { error, unit } = deferred;
  const mayHaveCommitted = hasRunAll && hasCode(error, "E_DB_UNAVAILABLE");
  return { error, culprit: unit === undefined || mayHaveCommitted ? undefined : begun[unit] };
}

/** Another way to run the same group, if there is one worth trying. */
function nextPlan(plan: GroupPlan, failure: GroupFailure): GroupPlan | undefined {
  const { error, culprit, wasBatched } = failure;
  if (culprit && error instanceof HeldUp) {
    return { ...plan, isBatched: false, delays: new Map(plan.delays).set(culprit, error.reason) };
  }
  if (!wasBatched || hasCode(error, "E_DB_UNAVAILABLE")) return undefined;
  const { unbatched } = plan;
  const canLeaveOut = culprit && !unbatched.includes(culprit) && unbatched.length < mostUnbatched;
  return canLeaveOut
    ? { ...plan, unbatched: [...unbatched, culprit] }
    : { ...plan, isBatched: false };
}

/**
 * The smaller groups in which to try a failed group's writes again, in order. There may be none.
 */
function groupsToRetry(writes: PendingWrite[], { error, culprit }: GroupFailure): PendingWrite[][] {
  if (writes.length === 1) return [];
  if (culprit) {
    const index = writes.indexOf(culprit);
    const groups = [writes.slice(0, index), [culprit], writes.slice(index + 1)];
    return groups.filter((group) => group.length > 0);
  }
  // A connection that was lost at the commit may have committed. After a long wait for a lock or a
  // connection, each write would wait as long again.
  if (hasCode(error, "E_DB_UNAVAILABLE", "E_DB_BUSY")) return [];
  // Any of the writes may have spoilt the commit.
  return writes.map((write) => [write]);
}

/** Commits a group and reports on its writes. If the transaction is lost, returns why. */
async function tryGroup(
  database: Database,
  lane: Lane,
  writes: PendingWrite[],
  plan: GroupPlan,
): Promise<GroupFailure | undefined> {
  const { isGroupCommit, patience } = lane;
  const options = {
    isGroupCommit,
    patience: patience && !plan.isBatched ? { ...patience, lockMs: briefLockMs } : patience,
    small: writes.every(({ traits }) => traits.small),
    subjects: () => writesToTry(writes, plan).flatMap(subjectsOf),
  };
  let progress: GroupProgress = { begun: [], hasRunAll: false };
  let pipeline: Pipeline | undefined;
  let committed: Committed<WriteOutcome[]>;
  try {
    committed = await commit(database, options, (tx, messages) => {
      progress = { begun: [], hasRunAll: false };
      pipeline = tx.pipeline;
      return runGroup(writes, plan, progress, tx, messages);
    });
  } catch (thrown) {
    // A conflict has had its attempts already, and says nothing about the write that met it.
    if (
      hasCode(thrown, "E_TX_CONFLICT", "E_DB_UNAVAILABLE") &&
      thrown !== pipeline?.failure()?.error
    ) {
      return { error: thrown, culprit: undefined, wasBatched: false };
    }
    const wasBatched = plan.isBatched && pipeline !== undefined;
    return { ...failureOf(thrown, progress, pipeline), wasBatched };
  }
  report(database, lane, committed);
  return undefined;
}

/** Settles each of the writes, or hands it to the lane to be put off. It never rejects. */
export async function commitGroup(
  database: Database,
  lane: Lane,
  writes: PendingWrite[],
): Promise<void> {
  const delays = new Map<PendingWrite, Delay>();
  for (const write of writes) if (lane.mustWait(write)) delays.set(write, "follows");

  let plan: GroupPlan | undefined = { isBatched: true, unbatched: [], delays };
  let failure: GroupFailure | undefined;
  while (plan) {
    failure = await tryGroup(database, lane, writes, plan);
    plan = failure && nextPlan(plan, failure);
  }
  if (!failure) return;

  const groups = groupsToRetry(writes, failure);
  for (const group of groups) await commitGroup(database, lane, group);
  if (groups.length > 0) return;

  database.metrics.transactions.inc({ outcome: "failed" }, writes.length);
  // No statement of a write's was held up, so the server's own timeout is the cause.
  const error = failure.error instanceof HeldUp ? failure.error.cause : failure.error;
  for (const write of writes) write.onFailed(error);
}
