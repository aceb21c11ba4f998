import {
  Column,
  getTableName,
  isSQLWrapper,
  SQL,
  type SQLChunk,
  StringChunk,
  sql,
} from "drizzle-orm";
import type { SQLiteColumn, SQLiteTable } from "drizzle-orm/sqlite-core";
import { type AnyDoc, infoOf } from "../documents/doc-info.ts";
import { parseSql } from "../engines/sql-tree.ts";
import { inlinesParams } from "../queries/drizzle-internals.ts";
import { toParam } from "../queries/prepared-query.ts";
import { sqlBuilder } from "../queries/sql-builder.ts";
import type { Matches } from "../search/matches.ts";
import { listError } from "./options.ts";

/** A document's table, as Drizzle's builders need it. */
export type ListedTable = AnyDoc & SQLiteTable & { id: SQLiteColumn };

/** One term of an order, taken apart. */
export interface SortKey {
  value: Column | SQL;
  isDescending: boolean;
  /** Where the rows with no value come in this order. */
  nulls: "first" | "last" | "none";
  /** Tells the value from any other. */
  name: string;
}

const endingPattern = /(?:(?:^|(?<=\W))(asc|desc))?(?:\s*\bnulls\s+(first|last))?\s*$/i;

/** The pieces of some SQL, without nesting, and with neighbouring texts joined. */
function piecesOf(term: SQL): SQLChunk[] {
  const pieces: SQLChunk[] = [];
  for (const piece of term.queryChunks) {
    const isNested = piece instanceof SQL && !inlinesParams(piece);
    for (const part of isNested ? piecesOf(piece) : [piece]) {
      const last = pieces.at(-1);
      if (!(part instanceof StringChunk)) {
        if (part !== undefined) pieces.push(part);
      } else if (last instanceof StringChunk) {
        pieces[pieces.length - 1] = new StringChunk(textOf(last) + textOf(part));
      } else pieces.push(part);
    }
  }
  return pieces;
}

const textOf = (piece: StringChunk): string => piece.value.join("");
const isSpace = (piece: SQLChunk): boolean =>
  piece instanceof StringChunk && textOf(piece).trim() === "";

/** Splits a term into its value and the words at its end, such as `desc nulls first`. */
function splitTerm(term: SQL): { value: Column | SQL; direction?: string; nulls?: string } {
  const pieces = piecesOf(term);
  const last = pieces.at(-1);
  const text = last instanceof StringChunk ? textOf(last) : "";
  const [ending = "", direction, nulls] = endingPattern.exec(text.toLowerCase()) ?? [];
  if (ending) pieces[pieces.length - 1] = new StringChunk(text.slice(0, -ending.length));

  const [only, more] = pieces.filter((piece) => !isSpace(piece));
  if (only instanceof Column && !more) return { value: only, direction, nulls };
  const named = pieces.map((piece) => (piece instanceof SQL.Aliased ? sql`(${piece.sql})` : piece));
  const value = new SQL(named);
  return { value: inlinesParams(term) ? value.inlineParams() : value, direction, nulls };
}

function nameOfColumn(place: string, table: ListedTable, column: Column): string {
  const { name, fieldsByName } = infoOf(table);
  if (getTableName(column.table) === name) {
    return `${column.name} ${fieldsByName.get(column.name)?.kind}`;
  }
  const problem =
    `orderBy has ${getTableName(column.table)}.${column.name}, which is not a field of ${name}. ` +
    "To sort by another document's field, use a subquery.";
  throw listError(place, problem);
}

function nameOfExpression(place: string, expression: SQL): string {
  const { sql: text, params } = sqlBuilder.sqlToQuery(expression);
  const nodes = parseSql(text);
  if (nodes.length === 0 || nodes.some(({ word }) => /^(,|asc|desc)$/.test(word))) {
    const problem = `each term of orderBy must be one value with one direction, unlike: ${text}`;
    throw listError(place, problem);
  }
  return JSON.stringify([text, params.map((value) => String(toParam(value)))]);
}

function sortKeyOf(place: string, table: ListedTable, term: unknown): SortKey {
  if (!isSQLWrapper(term)) {
    throw listError(place, "orderBy takes columns and expressions, as in [desc(post.createdAt)].");
  }
  const { value, direction, nulls } = splitTerm(term instanceof SQL ? term : sql`${term}`);
  const isDescending = direction === "desc";
  // As in every query, no value counts as the lowest.
  const placed = (nulls ?? (isDescending ? "last" : "first")) as SortKey["nulls"];
  if (value instanceof Column) {
    const name = nameOfColumn(place, table, value);
    return { value, isDescending, nulls: value.notNull ? "none" : placed, name };
  }
  const name = nameOfExpression(place, value);
  return { value: sql`(${value})`, isDescending, nulls: placed, name };
}

/** The keys of an `orderBy`, which are none if it is empty. */
export function sortKeysOf(place: string, table: ListedTable, orderBy: unknown): SortKey[] {
  const terms = [orderBy].flat().filter((term) => term !== undefined);
  return terms.map((term) => sortKeyOf(place, table, term));
}

/** Best match first. A score means nothing for other words, so they are part of its name. */
export const scoreKey = ({ score }: Matches, words: string): SortKey => ({
  value: sql`${score}`,
  isDescending: true,
  nulls: "none",
  name: `score for ${words.trim()}`,
});

/**
 * Ends an order with the id, so that no two rows tie. The id follows the direction of the key
 * before it, which lets one index serve both. By itself it descends, which is newest first.
 */
export function withTieBreak(table: ListedTable, keys: SortKey[]): SortKey[] {
  const idIndex = keys.findIndex(({ value }) => value instanceof Column && value.name === "id");
  if (idIndex !== -1) return keys.slice(0, idIndex + 1);
  const isDescending = keys.at(-1)?.isDescending ?? true;
  return [...keys, { value: table.id, isDescending, nulls: "none", name: "id text" }];
}

const otherEnd = { first: "last", last: "first", none: "none" } as const;

export const reversed = (key: SortKey): SortKey => ({
  ...key,
  isDescending: !key.isDescending,
  nulls: otherEnd[key.nulls],
});

/** A key as a term of `order by`. */
export function termOf({ value, isDescending, nulls }: SortKey): SQL {
  const direction = isDescending ? "desc" : "asc";
  const isUsual = nulls === "none" || nulls === (isDescending ? "last" : "first");
  // The usual place is left to queries/null-order.ts, which says it only where it must.
  return sql`${value} ${sql.raw(isUsual ? direction : `${direction} nulls ${nulls}`)}`;
}
