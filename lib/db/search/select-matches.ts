import type { DocInfo } from "../documents/doc-info.ts";
import { composeSql, param, type Statement } from "../engines/statement.ts";
import { type Database, readerOf, type Store } from "../store/store.ts";
import { selectItems } from "./entries.ts";
import { backlogOf, catchUp } from "./indexer.ts";
import { pointsSql } from "./score.ts";
import { indexOf, type SearchIndex } from "./search-index.ts";
import { type Terms, termsOf } from "./terms.ts";
import { searchUnindexed, type Unindexed } from "./unindexed.ts";

// Writes the select of a search's matches, once the index is ready for it.

/** After this long for one step, the indexer is taken to be held up, as by a long `transact`. */
const patienceMs = 150;

async function catchUpUnlessHeldUp(database: Database, index: SearchIndex): Promise<void> {
  const heldUp = Promise.withResolvers<void>();
  const timer = setTimeout(heldUp.resolve, patienceMs);
  try {
    await Promise.race([catchUp(database, index, () => timer.refresh()), heldUp.promise]);
  } finally {
    clearTimeout(timer);
  }
}

/** Waits for the index where it can, and searches whatever that still lacks. */
async function settle(store: Store, index: SearchIndex, terms: Terms): Promise<Unindexed> {
  const { database, scope } = store;
  // The indexer would wait for the open transaction, whichever ctx its function uses.
  const isInTransact = scope !== undefined || database.runningScope.getStore()?.isOpen;
  if (!isInTransact) {
    const backlog = await backlogOf(readerOf(store), index);
    if (backlog.size === "none") return { readTo: backlog.readTo, staleIds: [], scores: new Map() };
    if (backlog.size === "short") await catchUpUnlessHeldUp(database, index);
    else await catchUp(database, index);
  }
  return searchUnindexed(store, index, terms);
}

function selectScores({ sql }: SearchIndex, scores: Unindexed["scores"]): Statement {
  const json = param(JSON.stringify(Object.fromEntries(scores)));
  return composeSql`select key as _bothy_match, cast(value as bigint) as _bothy_score
    from ${sql.objectItems}(${json})`;
}

function selectIndexed(index: SearchIndex, terms: Terms, { readTo, staleIds }: Unindexed) {
  const { name, textColumns, sql } = index;
  const texts = textColumns.map((column) => `e.${column}`);
  const each = (list: string[]): Statement => composeSql`(${selectItems(index, list)}) term`;
  const isAbsent = texts.map((text) => `${sql.position}(${text}, term.value) = 0`).join(" and ");
  const conditions = [
    sql.mayHaveTokens(index, terms.tokens),
    composeSql`not exists (select 1 from ${each(terms.required)} where ${isAbsent})`,
    // Live views share the answer to equal statements, and indexing can change this one's.
    composeSql`${param(String(readTo))} <> ''`,
  ];
  if (staleIds.length > 0) {
    conditions.push(composeSql`e.doc not in (${selectItems(index, staleIds)})`);
  }
  return composeSql`select e.doc as _bothy_match,
      (select sum(${pointsSql(texts, "term.value")}) from ${each(terms.scored)}) as _bothy_score
    from ${name} e where ${conditions.reduce((all, next) => composeSql`${all} and ${next}`)}`;
}

/** A select of each matching id as `_bothy_match`, with its `_bothy_score`. */
export async function selectMatches(store: Store, info: DocInfo, text: string): Promise<Statement> {
  const index = indexOf(info, store.database.engine.dialect);
  const terms = termsOf(text);
  if (terms.required.length === 0) return selectScores(index, new Map());

  const unindexed = await settle(store, index, terms);
  const ofRows = selectScores(index, unindexed.scores);
  if (unindexed.readTo === undefined) return ofRows;
  const ofEntries = selectIndexed(index, terms, unindexed);
  const all = unindexed.scores.size > 0 ? composeSql`${ofEntries} union all ${ofRows}` : ofEntries;
  return composeSql`${all} ${index.sql.runOnce}`;
}
