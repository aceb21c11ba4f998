import { type DocInfo, documentsOf, infoOf } from "../documents/doc-info.ts";
import { holdsAppData } from "../engines/log-table.ts";
import { allNodes, namesIn, parseSql, type SqlNode, splitAt, wordAt } from "../engines/sql-tree.ts";
import type { Statement } from "../engines/statement.ts";
import { cachedBySql } from "../engines/statement-cache.ts";
import { readSelect, readWith, type SelectSource } from "../queries/select-parts.ts";
import type { Database } from "../store/store.ts";
import { allowedBy, type SelectScope } from "./allowed-values.ts";
import { kindOfFunction } from "./function-kinds.ts";
import { type RowFilter, rowFilter, wholeTable } from "./row-filter.ts";

// Says which rows a statement's answer can depend on. It goes by the SQL, so it serves `lookup`,
// Drizzle and plain SQL alike. It may name too many rows, and never too few: a condition that it
// does not understand counts as a read of the whole table, and a source as a read of everything.

/** What a statement's answer depends on. */
export interface StatementInputs {
  /** A change to a row that passes none of these, before or after, leaves the answer alone. */
  filters: RowFilter[];
  /** Whether two runs on the same data may be meant to differ, as with `random()`. */
  mayVary: boolean;
}

interface ParsedStatement {
  nodes: SqlNode[];
  /** Its `?` marks, in order. */
  marks: SqlNode[];
  /** Tables that it reads with no select: SQLite has `x in name`, and Postgres `table name`. */
  bareTables: string[];
  /** The words before its brackets: functions, but also keywords. */
  calls: string[];
}

const parse = cachedBySql((sql): ParsedStatement => {
  const nodes = parseSql(sql);
  const tokens = allNodes(nodes);
  const runs = [nodes, ...tokens.flatMap(({ inside }) => (inside ? [inside] : []))];
  const namesWhere = (fits: (run: SqlNode[], index: number) => boolean): string[] =>
    runs
      .flatMap((run) => run.filter((_, index) => fits(run, index)))
      .map((node) => namesIn(node).join("."))
      .filter((name) => name !== "");

  // As in `with name(a, b) as (…)` and `from (…) as name(a, b)`.
  const namesColumns = (run: SqlNode[], index: number): boolean =>
    readWith(run).declared.some(({ nameToken }) => nameToken === run[index]) ||
    wordAt(run, index - 1) === "as";

  return {
    nodes,
    marks: tokens.filter(({ text }) => text === "?"),
    bareTables: namesWhere((run, index) => /^(in|table)$/.test(wordAt(run, index - 1))),
    calls: namesWhere((run, index) => wordAt(run, index + 1) === "(" && !namesColumns(run, index)),
  };
});

/** What the queries around a select mean to it. */
interface Surroundings {
  outer: SelectScope["outer"];
  /** The names that `with` clauses have declared for it. */
  declared: string[];
}

/** Functions that make rows from their arguments. Any other may be a table, as FTS5's are. */
const makesRows = /^(jsonb?_\w+|regexp_\w+|generate_series|unnest|string_to_table)$/;

/** Whether a source may show documents unseen: an SQL view, or a table that triggers fill. */
function isUnknown({ table, call }: SelectSource, declared: string[]): boolean {
  if (call !== undefined) return !makesRows.test(call);
  return table !== undefined && !declared.includes(table) && holdsAppData(table);
}

/** The rows of one table that a select may use, in one of the ways to meet its conditions. */
interface TableRead {
  table: string;
  /** The keys of the values that some fields can have. */
  allowed: ReadonlyMap<string, ReadonlySet<string>>;
  /** Whether the select is the one that the statement starts with. */
  isOutermost?: boolean;
}

/** The reads of each table of each select in a statement. Undefined if it may read anything. */
function readsOfSelects(
  docs: Map<string, DocInfo>,
  nodes: SqlNode[],
  params: SelectScope["params"],
): TableRead[] | undefined {
  const reads: TableRead[] = [];

  // Each of these returns whether it understood what it was given.

  function readPart(select: SqlNode[], { outer, declared }: Surroundings): boolean {
    if (!select.some(({ word }) => word === "select"))
      return readInside(select, { outer, declared });
    const parts = readSelect(select);
    if (!parts) return false;

    const sources = parts.sources.map((source) => {
      const { table = "" } = source;
      return { ...source, doc: declared.includes(table) ? undefined : docs.get(table) };
    });
    if (sources.some((source) => !source.doc && isUnknown(source, declared))) return false;

    const scope = { sources, outer, params };
    const alternatives = parts.hasPlainJoins ? allowedBy(scope, parts.where) : [new Map()];
    for (const allowed of alternatives) {
      for (const source of sources) {
        if (!source.doc) continue;
        const isOutermost = select[0] === nodes[0];
        reads.push({
          table: source.doc.name,
          allowed: allowed.get(source) ?? new Map(),
          isOutermost,
        });
      }
    }

    // This select's conditions say nothing of the rows inside a subquery in its `from`.
    const inFrom = sources.flatMap(({ brackets }) => brackets ?? []);
    const others = select.filter((node) => !inFrom.includes(node));
    return (
      readInside(inFrom, { outer: undefined, declared }) &&
      readInside(others, { outer: { scope, allowed: alternatives }, declared })
    );
  }

  function readQuery(query: SqlNode[], around: Surroundings): boolean {
    const { declared: items, isRecursive, rest } = readWith(query);
    const names = items.map(({ name }) => name);
    // To Postgres, "Msg" and msg are two names, so such a one may not hide its table after all.
    for (const doc of names.flatMap((name) => docs.get(name) ?? []))
      reads.push({ table: doc.name, allowed: new Map() });
    const understoodItems = items.every(({ body }, index) => {
      const declared = [...around.declared, ...(isRecursive ? names : names.slice(0, index))];
      return readInside(body, { outer: undefined, declared });
    });
    const inBody = { outer: around.outer, declared: [...around.declared, ...names] };
    const parts = splitAt(rest, /^(union|intersect|except)$/);
    return understoodItems && parts.every((part) => readPart(part, inBody));
  }

  const readInside = (parts: SqlNode[], around: Surroundings): boolean =>
    parts.every(({ inside }) => !inside || readQuery(inside, around));

  const top = { outer: undefined, declared: [] };
  return splitAt(nodes, /^;$/).every((query) => readQuery(query, top)) ? reads : undefined;
}

interface StatementReads {
  /** Undefined if it may read anything. */
  reads: TableRead[] | undefined;
  mayVary: boolean;
}

function readsOf(database: Database, { sql, params }: Statement): StatementReads {
  const { nodes, marks, bareTables, calls } = parse(sql);
  const infos = documentsOf(database.sys.schema).map(infoOf);
  const docs = new Map(infos.map((info) => [info.name.toLowerCase(), info]));
  const kinds = calls.map((name) => kindOfFunction(database, name));
  const mayVary = kinds.some((kind) => kind !== "plain");

  // If the counts differ, the statement numbers its parameters, and no `?` has a known value.
  const known = marks.length === params.length ? marks : [];
  const values = new Map(known.map((mark, index) => [mark, params[index]]));
  const isOpaque = kinds.includes("unknown") || bareTables.length > 0;
  return { reads: isOpaque ? undefined : readsOfSelects(docs, nodes, values), mayVary };
}

/** The rows that are in both of two reads of one table. */
function intersect(first: TableRead, second: TableRead): TableRead {
  const allowed = new Map(first.allowed);
  for (const [field, keys] of second.allowed) {
    allowed.set(field, allowed.get(field)?.intersection(keys) ?? keys);
  }
  return { table: first.table, allowed };
}

/**
 * `ofRules` has a select of the readable rows for each table that the rules limit. The statement
 * sees a row only if that passes both. What the rules' own queries read counts in full.
 */
export function inputsOf(
  database: Database,
  statement: Statement,
  ofRules: ReadonlyMap<string, Statement> = new Map(),
): StatementInputs {
  const own = readsOf(database, statement);
  const rules = new Map(Array.from(ofRules, ([name, select]) => [name, readsOf(database, select)]));
  const all = [own, ...rules.values()];
  const mayVary = all.some((part) => part.mayVary);
  if (!own.reads || all.some(({ reads }) => !reads)) {
    const tables = documentsOf(database.sys.schema).map((table) => infoOf(table).name);
    return { filters: tables.map(wholeTable), mayVary };
  }

  const visible = own.reads.flatMap((read) => {
    const readable = rules.get(read.table)?.reads?.filter(({ isOutermost }) => isOutermost);
    return readable ? readable.map((rows) => intersect(read, rows)) : [read];
  });
  const byRules = [...rules.values()]
    .flatMap(({ reads = [] }) => reads)
    .filter(({ isOutermost }) => !isOutermost);
  const filters = [...visible, ...byRules].map(({ table, allowed }) =>
    rowFilter(table, [...allowed]),
  );
  return { filters, mayVary };
}
