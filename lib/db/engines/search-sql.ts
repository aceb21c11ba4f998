import type { Statement } from "./statement.ts";

// What full-text search needs of an engine. ../search/ folds and splits all text, so the engine's
// index only has to find tokens. Each search index is a row of `_bothy_search`, and a table of
// *entries* that has the index's name:
//
//   doc           The document's id.
//   tokens        Its distinct tokens, which the engine indexes.
//   text0, …      The folded words of each searched field.
//
// An index also has three triggers in plain SQL, which thus hold in every release and program:
//
//   erased        An erasure empties the log's row for a deletion, and the entry goes with it.
//   pruned        Pruning deletes a change that the index has not read, so it checks all rows.
//   migrated      A migration may change rows without logging, so it checks all rows.
//
// Whoever writes entries first locks the index's row. So an erasure and the indexer take turns, and
// a serializable transaction that cannot see the indexer's last step meets a conflict and restarts.

/** What the SQL of one search index depends on. Names need no quotes. */
export interface IndexTables {
  /** Of the index, and of its table of entries. Its other objects' names start with this. */
  name: string;
  /** The document's table. */
  table: string;
  textColumns: string[];
}

/** Part of a word: letters, digits, marks and emoji, with nothing that needs escaping. */
export interface SoughtToken {
  token: string;
  isPrefix: boolean;
}

export interface SearchSql {
  /** How many rows, and how much of their text, to index at a time. */
  largestSlice: { rows: number; bytes: number };
  /** Makes the entries' table and the triggers. `isErasure` is about the log's `old` and `new`. */
  create(index: IndexTables, isErasure: string): string;
  drop(name: string): string;
  /** A select that has a row if the table `_bothy_search` exists. */
  selectIfListed: string;
  /** The value for an entry's `tokens`. */
  joinTokens(tokens: string[]): string;
  /** A select of whole entries, from a JSON list that has a list of values for each. */
  selectEntries(index: IndexTables, json: Statement): Statement;
  /** A condition that the entry `e` meets if it has all these tokens. Others may meet it too. */
  mayHaveTokens(index: IndexTables, tokens: SoughtToken[]): Statement;
  /** Follows a key, to ask for the values of a select. It has the engine look each of them up. */
  isAmong(select: Statement): Statement;
  /** Ends a subquery that is to be run once, and not for each row that it is joined to. */
  runOnce: string;
  /** The function that makes rows from a JSON list of texts, with the column `value`. */
  listItems: string;
  /** The same for a JSON object, with the columns `key` and `value`. */
  objectItems: string;
  /** The function that tells where in a text another is, from 1, or else returns 0. */
  position: string;
}

/** SQL that has an index check all of its table's rows. */
export const recheckSql = (name: string): string =>
  `update _bothy_search set check_from = '' where name = '${name}'`;
