import { setImmediate as nextLoopTurn } from "node:timers/promises";
import type { Connection } from "../engines/engine.ts";
import { changedIdsAfter } from "../log/changed-ids.ts";
import { runInScope } from "../store/scope.ts";
import { readerOf, type Store } from "../store/store.ts";
import { idsFrom, readWords, type WordsSlice } from "./entries.ts";
import { scoreOf } from "./score.ts";
import { readProgress, type SearchIndex } from "./search-index.ts";
import type { Terms } from "./terms.ts";
import { spacedOut } from "./words.ts";

// Searches the rows that an index lacks by reading them, for a search that cannot wait for the
// index. Inside `transact`, those include the transaction's own writes.

export interface Unindexed {
  /** How far the index has read the log. Undefined if none of its entries can be trusted. */
  readTo: number | undefined;
  /** The documents whose entries may be out of date. */
  staleIds: string[];
  /** The matches among the rows that were read, by id. */
  scores: Map<string, number>;
}

async function idsChangedAfter(
  connection: Connection,
  table: string,
  seq: number,
): Promise<string[]> {
  const ids = new Set<string>();
  let reached = seq;
  while (true) {
    const { changes, lastSeq, hasMore } = await changedIdsAfter(connection, table, reached);
    for (const { id } of changes) ids.add(id);
    if (!hasMore) return [...ids];
    reached = lastSeq;
    await nextLoopTurn();
  }
}

/** Calls `read` while the log shows the writes of the store's open transaction, if it has one. */
function withOwnWritesLogged<T>({ database, scope }: Store, read: () => Promise<T>): Promise<T> {
  if (!scope?.writes.length) return read();
  // An outer scope would wait for the nested one that is making this call.
  const running = database.runningScope.getStore();
  const innermost = running?.isOpen && running.writes === scope.writes ? running : scope;
  return runInScope(innermost, async () => {
    // A flush keeps all others from committing, until it is rolled back.
    await scope.tx.script("savepoint flushed");
    await scope.tx.flush();
    const result = await read();
    await scope.tx.script("rollback to flushed; release flushed");
    return result;
  });
}

async function* slicesOfIds(connection: Connection, index: SearchIndex, ids: string[]) {
  for (let done = 0; done < ids.length; ) {
    const slice = await readWords(connection, index, ids.slice(done));
    done += slice.ids.length;
    yield slice;
  }
}

async function* slicesOfTable(connection: Connection, index: SearchIndex) {
  for (let from: string | undefined = ""; from !== undefined; ) {
    const ids = await idsFrom(connection, index, from, { orEntries: false });
    const slice = await readWords(connection, index, ids);
    from = ids[slice.ids.length];
    yield slice;
  }
}

async function scoresIn(slices: AsyncIterable<WordsSlice>, terms: Terms) {
  const scores: Unindexed["scores"] = new Map();
  for await (const { words } of slices) {
    for (const [id, ofFields] of words) {
      const score = scoreOf(ofFields.map(spacedOut), terms);
      if (score !== undefined) scores.set(id, score);
    }
    await nextLoopTurn();
  }
  return scores;
}

export async function searchUnindexed(
  store: Store,
  index: SearchIndex,
  terms: Terms,
): Promise<Unindexed> {
  const connection = readerOf(store);
  const progress = await readProgress(connection, index);
  if (progress?.checkFrom !== null) {
    const scores = await scoresIn(slicesOfTable(connection, index), terms);
    return { readTo: undefined, staleIds: [], scores };
  }
  const { readTo } = progress;
  const staleIds = await withOwnWritesLogged(store, () =>
    idsChangedAfter(connection, index.table, readTo),
  );
  const scores = await scoresIn(slicesOfIds(connection, index, staleIds), terms);
  return { readTo, staleIds, scores };
}
