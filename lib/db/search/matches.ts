import { type SQL, type Subquery, sql } from "drizzle-orm";
import { QueryBuilder } from "drizzle-orm/sqlite-core";
import { BothyError } from "../../schema/error.ts";
import { type AnyDoc, infoOf } from "../documents/doc-info.ts";
import type { Statement } from "../engines/statement.ts";
import type { Store } from "../store/store.ts";

/** A subquery with a row for each document that a search finds. */
export type Matches = Subquery & {
  id: SQL.Aliased<string>;
  /** A positive whole number that follows from the document and the search. Higher is better. */
  score: SQL.Aliased<number>;
};

const searchError = (message: string): BothyError => new BothyError("E_SEARCH_INVALID", message);

/** For a statement that has no `?` but those of its parameters. */
function asDrizzleSql(statement: Statement): SQL {
  const [first = "", ...rest] = statement.sql.split("?");
  const parts = rest.map((text, place) => sql`${statement.params[place]}${sql.raw(text)}`);
  return sql.join([sql.raw(first), ...parts]);
}

/**
 * The documents that match a search, to be joined to their table: that join is what applies
 * the rules. It has all that was committed before the call. Undefined for a blank search.
 * It may lack a later commit, so a live view must follow the rows before it calls this.
 */
export async function matchesOf(
  store: Store,
  table: AnyDoc,
  text: string | null | undefined,
): Promise<Matches | undefined> {
  const info = infoOf(table);
  if (text === undefined || text === null) return undefined;
  if (typeof text !== "string") {
    const got = Array.isArray(text) ? "a list" : `a value of type ${typeof text}`;
    throw searchError(`A search of ${info.name} takes a string, and was given ${got}.`);
  }
  if (text.trim() === "") return undefined;
  if (info.search.length === 0) {
    throw searchError(
      `${info.name} has no fields to search. ` +
        `List them in its options: doc("${info.name}", { … }, { search: ["title"] }).`,
    );
  }
  if (store.past) {
    throw searchError(
      `A ctx from asOf cannot search ${info.name}, since only the present is indexed. ` +
        "Search with the ctx that it was made from, or filter with where.",
    );
  }

  const { selectMatches } = await import("./select-matches.ts");
  const select = asDrizzleSql(await selectMatches(store, info, text));
  return new QueryBuilder()
    .select({
      id: sql<string>`_bothy_match`.as("_bothy_match"),
      score: sql<number>`_bothy_score`.as("_bothy_score"),
    })
    .from(sql`(${select}) _bothy_found`)
    .as("_bothy_matches");
}
