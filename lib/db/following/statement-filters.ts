import { documentsOf, infoOf } from "../documents/doc-info.ts";
import { holdsAppData } from "../engines/log-table.ts";
import {
  allNodes,
  isName,
  namesIn,
  parseSql,
  type SqlNode,
  splitAt,
  wordAt,
} from "../engines/sql-tree.ts";
import type { Statement } from "../engines/statement.ts";
import { cachedBySql } from "../engines/statement-cache.ts";
import { takesBracket } from "../queries/portable.ts";
import { type Database, docsNamedIn } from "../store/store.ts";
import { allowedBy, type SelectScope } from "./allowed-values.ts";
import { type RowFilter, rowFilter, wholeTable } from "./row-filter.ts";
import { namesDeclaredIn, readSelect } from "./select-parts.ts";

// Says which rows a statement's answer can depend on. It goes by the SQL, so it serves `lookup`,
// Drizzle and plain SQL alike. It may name too many rows, and never too few: what it does not
// understand counts as a read of whole tables.

interface ParsedStatement {
  nodes: SqlNode[];
  /** Its `?` marks, in order. */
  marks: SqlNode[];
  /** What its `with` clauses declare, at any depth. */
  declaredNames: Set<string>;
  /** The names after `from` and `join`, for when its selects cannot be read. */
  possibleTables: string[];
  /** Tables that it reads with no select: SQLite has `x in name`, and Postgres `table name`. */
  bareTables: string[];
  /** Whether it calls a function that may be the app's own, and so may read any row. */
  callsUnknown: boolean;
}

/** What else a bracket often follows on Postgres, besides what both engines have. */
const alsoBuiltIn =
  /^(any|array|array_agg|date_trunc|extract|greatest|least|now|to_char|to_timestamp|union)$/;

const hasUnknownCall = (nodes: SqlNode[]): boolean =>
  nodes.some((node, index) => {
    if (!isName(node) || wordAt(nodes, index + 1) !== "(") return false;
    return !takesBracket.test(node.word) && !alsoBuiltIn.test(node.word);
  });

const parse = cachedBySql((sql): ParsedStatement => {
  const nodes = parseSql(sql);
  const tokens = allNodes(nodes);
  const queries = [nodes, ...tokens.flatMap(({ inside }) => (inside ? [inside] : []))];
  const namesAfter = (word: RegExp): string[] =>
    queries.flatMap((query) =>
      query
        .filter((_, index) => word.test(wordAt(query, index - 1)))
        .flatMap((node) => namesIn(node).slice(-1)),
    );

  return {
    nodes,
    marks: tokens.filter(({ text }) => text === "?"),
    declaredNames: new Set(queries.flatMap(namesDeclaredIn)),
    possibleTables: namesAfter(/^(from|join)$/),
    bareTables: namesAfter(/^(in|table)$/),
    callsUnknown: queries.some(hasUnknownCall),
  };
});

/** Filters for each table of each select in a statement. Undefined if one has an unknown form. */
function filtersOfSelects(
  { sys }: Database,
  { nodes, declaredNames }: ParsedStatement,
  params: SelectScope["params"],
): { filters: RowFilter[]; tables: string[] } | undefined {
  const docs = documentsOf(sys.schema).map(infoOf);
  const filters: RowFilter[] = [];
  const tables: string[] = [];

  function readOne(query: SqlNode[], outer: SelectScope["outer"]): boolean {
    const start = query.findIndex(({ word }) => word === "select");
    if (start === -1) return readInside(query, outer);
    const select = query.slice(start);
    const parts = readSelect(select);
    if (!parts) return false;

    const sources = parts.sources.map((source) => {
      if (source.table !== undefined) tables.push(source.table);
      return { ...source, doc: docs.find(({ name }) => name.toLowerCase() === source.table) };
    });
    // Such a name is the table in one part of the statement, and something else in another.
    if (sources.some(({ doc, table = "" }) => doc && declaredNames.has(table))) return false;

    const scope = { sources, outer, params };
    const alternatives = allowedBy(scope, parts.where);
    for (const allowed of alternatives) {
      for (const source of sources) {
        if (source.doc) filters.push(rowFilter(source.doc.name, [...(allowed.get(source) ?? [])]));
      }
    }

    // A subquery in `with` or `from` does not see this select's columns.
    const inFrom = sources.flatMap(({ brackets }) => brackets ?? []);
    const others = select.filter((node) => !inFrom.includes(node));
    return (
      readInside([...query.slice(0, start), ...inFrom], undefined) &&
      readInside(others, { scope, allowed: alternatives })
    );
  }

  const readAll = (query: SqlNode[], outer: SelectScope["outer"]): boolean =>
    splitAt(query, /^(union|intersect|except|;)$/).every((part) => readOne(part, outer));

  const readInside = (parts: SqlNode[], outer: SelectScope["outer"]): boolean =>
    parts.every(({ inside }) => !inside || readAll(inside, outer));

  return readAll(nodes, undefined) ? { filters, tables } : undefined;
}

/** The whole of each document that some SQL names. */
export const tablesNamedIn = (database: Database, sql: string): RowFilter[] =>
  docsNamedIn(database, sql).map(({ name }) => wholeTable(name));

/**
 * A change to a row that passes none of these filters, before or after, leaves the answer alone.
 */
export function filtersOf(database: Database, { sql, params }: Statement): RowFilter[] {
  const parsed = parse(sql);
  const { marks, bareTables, declaredNames } = parsed;
  const values = new Map(marks.map((mark, index) => [mark, params[index]]));
  const read = filtersOfSelects(database, parsed, values);

  // Any other name may be an SQL view, or a table that triggers fill, from any document.
  const docNames = documentsOf(database.sys.schema).map((table) => infoOf(table).name);
  const known = new Set([...docNames.map((name) => name.toLowerCase()), ...declaredNames]);
  const tables = [...(read?.tables ?? parsed.possibleTables), ...bareTables];
  if (tables.some((name) => !known.has(name) && holdsAppData(name))) {
    return docNames.map(wholeTable);
  }

  // An app cannot add functions to SQLite.
  const mayCallOwn = parsed.callsUnknown && database.engine.dialect.name === "postgres";
  const hasHiddenReads = mayCallOwn || bareTables.length > 0;
  if (!read || hasHiddenReads || marks.length !== params.length)
    return tablesNamedIn(database, sql);
  return read.filters;
}
