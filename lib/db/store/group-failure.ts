import { HeldUp, hasCode } from "../engines/errors.ts";
import {
  type GroupAttempt,
  type GroupPlan,
  LostAtWrite,
  subjectsOf,
  writesToTry,
} from "./run-group.ts";
import type { PendingWrite } from "./store.ts";

// What to try next when a group has lost its whole transaction, so that only the write to blame
// fails or waits.

/** After this many of a batch's writes have failed, the group runs statement by statement. */
const mostUnbatched = 3;

export interface GroupFailure {
  error: unknown;
  /** The write to blame, if that is known and nothing can have been committed. */
  culprit?: PendingWrite;
  /** Whether running the writes ahead of the server may be the cause. */
  mayBeFromBatch?: boolean;
}

export function failureOf(thrown: unknown, attempt: GroupAttempt | undefined): GroupFailure {
  // What is thrown after a conflict is about the attempts as a whole, or about beginning the next.
  if (!attempt || attempt.tx.conflict()) return { error: thrown };
  const { tx, begun, hasRunAll } = attempt;

  // A deferred statement's error reaches whichever write next waits, and so is not that one's.
  const deferred = tx.pipeline?.failure();
  const lost = thrown instanceof LostAtWrite ? thrown : undefined;
  const error = deferred?.error ?? lost?.cause ?? thrown;
  const culprit = deferred ? begun[deferred.unit ?? -1] : lost?.write;
  if (hasCode(error, "E_DB_UNAVAILABLE")) return hasRunAll ? { error } : { error, culprit };
  return { error, culprit, mayBeFromBatch: tx.pipeline !== undefined };
}

/** New documents seldom conflict, so at first they are not put off with the others. */
function likelyToConflict(writes: PendingWrite[]): PendingWrite[] {
  const readsRows = (write: PendingWrite): boolean =>
    subjectsOf(write).some(({ role, isLookedUp }) => isLookedUp || role === "changes");
  return writes.some(readsRows) ? writes.filter(readsRows) : writes;
}

/** Another way to run the same group, if there is one worth trying. */
export function nextPlan(
  writes: PendingWrite[],
  plan: GroupPlan,
  { error, culprit, mayBeFromBatch }: GroupFailure,
): GroupPlan | undefined {
  const delays = new Map(plan.delays);
  if (error instanceof HeldUp && error.reason === "conflict") {
    for (const write of likelyToConflict(writesToTry(writes, plan))) delays.set(write, "conflict");
    return delays.size > plan.delays.size ? { ...plan, delays } : undefined;
  }
  if (error instanceof HeldUp && culprit) {
    return { ...plan, isBatched: false, delays: delays.set(culprit, error.reason) };
  }

  const { isBatched, unbatched } = plan;
  if (!isBatched || !mayBeFromBatch) return undefined;
  if (culprit && !unbatched.includes(culprit) && unbatched.length < mostUnbatched) {
    return { ...plan, unbatched: [...unbatched, culprit] };
  }
  return { ...plan, isBatched: false };
}

/**
 * The smaller groups in which to try a failed group's writes again, in order. There may be none.
 */
export function groupsToRetry(
  writes: PendingWrite[],
  { error, culprit }: GroupFailure,
): PendingWrite[][] {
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
