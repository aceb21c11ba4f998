import { setTimeout as sleep } from "node:timers/promises";
import type { Connection, Engine } from "../engines/engine.ts";
import { closedError, hasCode } from "../engines/errors.ts";
import { changedIdsAfter } from "../log/changed-ids.ts";
import { newestSeqIn } from "../log/last-seq.ts";
import { finishBeforeClosing } from "../store/commit.ts";
import { type Database, readerOf } from "../store/store.ts";
import { idsFrom, readWords, storeEntries } from "./entries.ts";
import { remakeIndex } from "./index-tables.ts";
import {
  type IndexProgress,
  progressColumns,
  readProgress,
  type SearchIndex,
} from "./search-index.ts";

// Brings an index up to date, in steps that each take a short transaction. The log only says which
// rows to look at. Their text comes from the table, so a step can always be taken again.

/** A step starts no new slice after this long. On SQLite, all other work waits for it. */
const stepMs = 15;
/** Long enough for a writer in another process to get SQLite's lock. */
const betweenStepsMs = 3;

/** Indexes the next changes in the log. Returns the new `readTo`. */
async function readLog(tx: Connection, index: SearchIndex, readTo: number): Promise<number> {
  const { rows } = index.sql.largestSlice;
  const { changes, lastSeq } = await changedIdsAfter(tx, index.table, readTo, rows);
  if (changes.length === 0) return lastSeq;
  const slice = await readWords(tx, index, [...new Set(changes.map(({ id }) => id))]);
  await storeEntries(tx, index, slice);
  const done = new Set(slice.ids);
  const firstLeft = changes.find(({ id }) => !done.has(id));
  return firstLeft ? firstLeft.seq - 1 : lastSeq;
}

/** Compares the next rows with their entries. Returns the new `checkFrom`. */
async function checkRows(tx: Connection, index: SearchIndex, from: string): Promise<string | null> {
  const ids = await idsFrom(tx, index, from, { orEntries: true });
  const slice = await readWords(tx, index, ids);
  await storeEntries(tx, index, slice);
  return ids[slice.ids.length] ?? null;
}

async function advance(
  tx: Connection,
  index: SearchIndex,
  { readTo, checkFrom }: IndexProgress,
): Promise<IndexProgress> {
  const endAt = performance.now() + stepMs;
  const goal = await newestSeqIn(tx);
  do {
    // Both move together. Pruning could otherwise overtake a long check, and start it again.
    if (readTo < goal) readTo = await readLog(tx, index, readTo);
    if (checkFrom !== null) checkFrom = await checkRows(tx, index, checkFrom);
  } while ((readTo < goal || checkFrom !== null) && performance.now() < endAt);
  return { readTo, checkFrom };
}

/** Returns undefined if the index has been dropped. */
async function takeStep(engine: Engine, index: SearchIndex): Promise<IndexProgress | undefined> {
  const tx = await engine.begin("upkeep");
  try {
    // The update locks the row, so that processes and erasures take turns.
    const [before] = await tx.all<IndexProgress>(
      `update _bothy_search set unwanted_at = null where name = ? returning ${progressColumns}`,
      [index.name],
    );
    if (!before) return undefined;
    const after = await advance(tx, index, before);
    const save = "update _bothy_search set read_to = ?, check_from = ? where name = ?";
    await tx.run(save, [after.readTo, after.checkFrom, index.name]);
    await tx.commit();
    return after;
  } finally {
    await tx.rollback();
  }
}

/** The step that is under way for each index, by its name. All who wait for an index share it. */
const stepsUnderWay = new WeakMap<Database, Map<string, Promise<IndexProgress | undefined>>>();

function sharedStep(database: Database, index: SearchIndex): Promise<IndexProgress | undefined> {
  const steps = stepsUnderWay.get(database) ?? new Map();
  stepsUnderWay.set(database, steps);
  async function step(): Promise<IndexProgress | undefined> {
    const progress = await takeStep(database.engine, index);
    if (!progress) await remakeIndex(database.engine, index);
    return progress;
  }
  if (!steps.has(index.name)) {
    const stepping = step().finally(() => steps.delete(index.name));
    steps.set(index.name, finishBeforeClosing(database, stepping));
  }
  return steps.get(index.name);
}

/** Resolves once an index has all that was committed before the call. */
export async function catchUp(
  database: Database,
  index: SearchIndex,
  afterStep?: () => void,
): Promise<void> {
  const reader = readerOf({ database });
  const goal = await newestSeqIn(reader);
  while (true) {
    if (database.closed) throw closedError();
    const progress = await sharedStep(database, index).catch((error) => {
      if (!hasCode(error, "E_TX_CONFLICT")) throw error;
    });
    if (progress?.checkFrom === null && progress.readTo >= goal) return;
    afterStep?.();
    await sleep(betweenStepsMs);
  }
}

/**
 * - none: the index is up to date.
 * - short: it lacks so few changes that a search could read their rows itself.
 * - long: it lacks more, or may.
 */
export type Backlog = { size: "none"; readTo: number } | { size: "short" | "long" };

/** In rows of the log. */
const longestShortBacklog = 10_000;

/** It only reads. A few changes to other tables are no backlog. */
export async function backlogOf(connection: Connection, index: SearchIndex): Promise<Backlog> {
  const progress = await readProgress(connection, index);
  if (progress?.checkFrom !== null) return { size: "long" };
  const { readTo } = progress;
  const { changes, hasMore } = await changedIdsAfter(connection, index.table, readTo);
  if (changes.length === 0 && !hasMore) return { size: "none", readTo };
  const isLong = hasMore && (await newestSeqIn(connection)) - readTo > longestShortBacklog;
  return { size: isLong ? "long" : "short" };
}
