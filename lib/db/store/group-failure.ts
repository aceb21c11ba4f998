import { type HeldUp, hasCode } from "../engines/errors.ts";
import { findLocked } from "./find-locked.ts";
import { type GroupAttempt, LostAtWrite, subjectsOf } from "./run-group.ts";
import type { Database, PendingWrite } from "./store.ts";

// What to try next when a group has lost its whole transaction, so that only the write to blame
// fails or waits.

/** Failures often come together, so this many writes from a failed one on run with no batch. */
const unbatchedAfterFailure = 4;

/**
 * Why a write is put off.
 *
 * - locked: one of its subjects is locked.
 * - slow: one of its statements took long, at work or on a lock that is not a subject's.
 * - conflict: its group kept meeting conflicts.
 * - follows: it must come after a write that is put off.
 */
export type Delay = "locked" | "slow" | "conflict" | "follows";

/** Some writes to commit together, and whether in a batch. */
export interface Group {
  writes: PendingWrite[];
  isBatched: boolean;
}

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
  const { tx, isBatched, begun, hasRunAll } = attempt;

  // A deferred statement's error reaches whichever write next waits, and so is not that one's.
  const deferred = tx.pipeline?.failure();
  const lost = thrown instanceof LostAtWrite ? thrown : undefined;
  const error = deferred?.error ?? lost?.cause ?? thrown;
  const culprit = deferred ? begun[deferred.unit ?? -1] : lost?.write;
  if (hasCode(error, "E_DB_UNAVAILABLE")) return hasRunAll ? { error } : { error, culprit };
  return { error, culprit, mayBeFromBatch: isBatched && tx.pipeline !== undefined };
}

/** New documents seldom conflict, so at first they are not put off with the others. */
function likelyToConflict(writes: PendingWrite[]): PendingWrite[] {
  const readsRows = (write: PendingWrite): boolean =>
    subjectsOf(write).some(({ role, isLookedUp }) => isLookedUp || role === "changes");
  return writes.some(readsRows) ? writes.filter(readsRows) : writes;
}

/** The writes to put off after a group was held up. There is one at least. */
export async function delaysAfter(
  database: Database,
  writes: PendingWrite[],
  { reason }: HeldUp,
  culprit: PendingWrite | undefined,
): Promise<Map<PendingWrite, Delay>> {
  const delays = new Map<PendingWrite, Delay>();
  if (culprit) delays.set(culprit, "slow");
  // All are looked for at once, or each would hold up the group in its turn.
  const locked = reason === "slow" ? await findLocked(database, writes) : [];
  for (const write of locked ?? []) delays.set(write, "locked");
  if (delays.size > 0) return delays;
  return new Map(likelyToConflict(writes).map((write) => [write, "conflict"]));
}

/**
 * The groups in which to try a failed group's writes again, in order. There may be none. `tried`
 * are those of its writes that were not put off.
 */
export function groupsToRetry(
  { writes, isBatched }: Group,
  tried: PendingWrite[],
  { error, culprit, mayBeFromBatch }: GroupFailure,
): Group[] {
  const isWorthSplitting = culprit && writes.length > 2 * unbatchedAfterFailure;
  if (mayBeFromBatch && !isWorthSplitting) return [{ writes, isBatched: false }];
  if (tried.length === 1 && !mayBeFromBatch) return [];
  if (culprit) {
    const start = writes.indexOf(culprit);
    const end = start + (mayBeFromBatch ? unbatchedAfterFailure : 1);
    return [
      { writes: writes.slice(0, start), isBatched },
      { writes: writes.slice(start, end), isBatched: false },
      { writes: writes.slice(end), isBatched },
    ];
  }
  // A connection that was lost at the commit may have committed. After a long wait for a lock or a
  // connection, each write would wait as long again.
  if (hasCode(error, "E_DB_UNAVAILABLE", "E_DB_BUSY")) return [];
  // Any of the writes may have spoilt the commit.
  return writes.map((write) => ({ writes: [write], isBatched: false }));
}
