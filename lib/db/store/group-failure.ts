import { type HeldUp, hasCode } from "../engines/errors.ts";
import { findLocked, learnSubjects } from "./probes.ts";
import { type GroupAttempt, LostAtWrite, subjectsOf } from "./run-group.ts";
import type { Database, Delay, PendingWrite } from "./store.ts";

// What to try next when a group has lost its whole transaction, so that only the write to blame
// fails or waits.

/** Failures often come together, so this many writes from a failed one on run with no batch. */
const unbatchedAfterFailure = 4;

export type Delays = ReadonlyMap<PendingWrite, Delay>;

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

/** The same for writes that do the same kind of thing to the same tables. */
function shapeOf(write: PendingWrite): string {
  const roles = new Set(subjectsOf(write).map(({ info, role }) => `${role} ${info.name}`));
  return `${write.traits.oneStatement} ${[...roles].sort()}`;
}

/**
 * A slow write, or if one of its shape was slow before, all of that shape. They may all be waiting
 * for one row, as through a trigger, and each would hold up the group in its turn.
 */
function likelyToBeSlow(
  culprit: PendingWrite,
  writes: PendingWrite[],
  earlier: Delays,
): PendingWrite[] {
  const isAlike = (write: PendingWrite): boolean => shapeOf(write) === shapeOf(culprit);
  const isSecond = [...earlier].some(([write, delay]) => delay === "slow" && isAlike(write));
  return isSecond && subjectsOf(culprit).length > 0 ? writes.filter(isAlike) : [culprit];
}

/** Which of a group's writes to put off after it was held up, besides the `earlier` ones. */
export async function delaysAfter(
  database: Database,
  writes: PendingWrite[],
  earlier: Delays,
  { reason }: HeldUp,
  culprit: PendingWrite | undefined,
): Promise<Delays> {
  const delays = new Map<PendingWrite, Delay>();
  function delayAll(some: PendingWrite[], delay: Delay): void {
    for (const write of some) delays.set(write, delay);
  }

  if (reason === "conflict") {
    delayAll(likelyToConflict(writes), "conflict");
  } else {
    if (culprit) delayAll(likelyToBeSlow(culprit, writes, earlier), "slow");
    delayAll((await findLocked(database, writes)) ?? [], "locked");
  }
  await learnSubjects(database, [...delays.keys()]);
  return delays;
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
