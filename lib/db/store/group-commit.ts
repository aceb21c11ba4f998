import { HeldUp } from "../engines/errors.ts";
import { type Committed, commit } from "./commit.ts";
import {
  type Delays,
  delaysAfter,
  failureOf,
  type Group,
  type GroupFailure,
  groupsToRetry,
} from "./group-failure.ts";
import { runSharingInserts } from "./insert-together.ts";
import { type GroupAttempt, runGroup, subjectsOf, type WriteOutcome } from "./run-group.ts";
import type { Database, Delay, PendingWrite } from "./store.ts";
import { SubjectIndex } from "./subject-index.ts";

// Most of a commit's time is the wait for the disk, so writes that arrive together share one. Each
// write is a unit of that commit: it succeeds or fails alone, and has its own entry in the log.

const largestGroup = 256;

/** Where a group commits: in the process's queue, or aside from it. */
export interface Committer {
  isGroupCommit: boolean;
  /** With none, no write is ever held up. */
  patienceMs: number | undefined;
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

/** Tells each write of a group how it went, or puts it off. There is an outcome for each other. */
function report(
  database: Database,
  committer: Committer,
  writes: PendingWrite[],
  delays: Delays,
  { value: outcomes, unitIds }: Committed<WriteOutcome[]>,
): void {
  const txIds = idsToReport(unitIds);
  const count = { tried: 0, committed: 0, failed: 0 };
  for (const write of writes) {
    const delay = delays.get(write);
    if (delay) {
      committer.putOff(write, delay);
      continue;
    }
    const outcome = outcomes[count.tried++] as WriteOutcome;
    if ("error" in outcome) {
      write.onFailed(outcome.error);
      count.failed++;
    } else {
      write.onCommitted(outcome.value, txIds[count.committed++] ?? 0);
    }
  }

  const { transactions } = database.metrics;
  transactions.inc({ outcome: "committed" }, count.committed);
  if (count.failed > 0) transactions.inc({ outcome: "failed" }, count.failed);
}

async function tryGroup(
  database: Database,
  { isGroupCommit, patienceMs }: Committer,
  { writes, isBatched }: Group,
): Promise<Committed<WriteOutcome[]> | GroupFailure> {
  if (writes.length === 0) return { value: [], unitIds: [] };
  const options = {
    isGroupCommit,
    patienceMs,
    small: writes.every(({ traits }) => traits.small),
    subjects: () => writes.flatMap(subjectsOf),
  };
  let attempt: GroupAttempt | undefined;
  try {
    return await commit(database, options, (tx, messages) => {
      attempt = { tx, messages, isBatched, begun: [], hasRunAll: false };
      return (tx.insertUnits ? runSharingInserts : runGroup)(writes, attempt);
    });
  } catch (thrown) {
    return failureOf(thrown, attempt);
  }
}

/** The delays that are `known`, and those of the writes that must follow. */
function withFollowers(committer: Committer, writes: PendingWrite[], known?: Delays): Delays {
  const delays = new Map<PendingWrite, Delay>();
  let delayed: SubjectIndex<PendingWrite> | undefined;
  for (const write of writes) {
    const follows = committer.mustWait(write) || delayed?.precedes(subjectsOf(write));
    const delay = follows ? "follows" : (known?.get(write) ?? write.delay);
    if (!delay) continue;
    delays.set(write, delay);
    delayed ??= new SubjectIndex();
    delayed.add(write, subjectsOf(write));
  }
  return delays;
}

/** Settles each of the writes, or hands it to the committer to be put off. It never rejects. */
export async function commitGroup(
  database: Database,
  committer: Committer,
  group: Group,
  knownDelays?: Delays,
): Promise<void> {
  const { writes, isBatched } = group;
  const delays = withFollowers(committer, writes, knownDelays);
  const tried = delays.size > 0 ? writes.filter((write) => !delays.has(write)) : writes;
  const result = await tryGroup(database, committer, { writes: tried, isBatched });
  if (!("error" in result)) return report(database, committer, writes, delays, result);

  const { error, culprit } = result;
  if (error instanceof HeldUp) {
    const newDelays = await delaysAfter(database, tried, delays, error, culprit);
    // With nothing to blame, it is the batch's own reading ahead that takes long.
    const next = newDelays.size > 0 ? group : { writes, isBatched: false };
    if (newDelays.size > 0 || isBatched) {
      return commitGroup(database, committer, next, new Map([...delays, ...newDelays]));
    }
  }
  const groups = groupsToRetry(group, tried, result);
  for (const smaller of groups) await commitGroup(database, committer, smaller, delays);
  if (groups.length > 0) return;

  const cause = error instanceof HeldUp ? error.cause : error;
  const outcomes = tried.map((write) => ({ write, error: cause }));
  report(database, committer, writes, delays, { value: outcomes, unitIds: [] });
}
