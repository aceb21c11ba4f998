import { Column, getTableColumns, Table } from "drizzle-orm";
import { comma, isName, namesIn, splitAt, wordAt } from "../engines/sql-tree.ts";
import { type Clause, clausesIn, isQuery } from "./clauses.ts";
import { pathOf } from "./drizzle-internals.ts";
import type { MarkedNode, MarkedSql } from "./marked-sql.ts";

// Finds a statement's selects, what each reads from and what each returns, however they are nested
// and whether Drizzle or the app wrote them. Names are in lower case here, as SQLite compares them.

/** One select, or the table of an insert, update or delete with its clauses. */
export interface Select {
  /** The select around it, whose sources it can also refer to. */
  outer: Select | undefined;
  sources: Source[];
  outputs: Output[];
  where?: MarkedNode[];
  /** Whether it is the list of an `in`, a source or a `with` query, which need no outer row. */
  standsAlone: boolean;
}

/** A select, or several that `union` and the like have joined. */
export interface Compound {
  selects: Select[];
}

/** A table, a subquery or a `with` query, in a `from` clause. */
export interface Source {
  /** What the select calls it. */
  name: string | undefined;
  /** The token with that name. */
  nameNode: MarkedNode | undefined;
  /** A table's own name, after its schema's if it has one. */
  table?: string;
  /** The token that stands for the table, the view or the `with` query. */
  tableNode?: MarkedNode;
  /** A table's columns by name, if the statement mentions it as a Drizzle table. */
  columns?: Map<string, Column>;
  query?: Compound;
  /** Whether an outer join may leave it without a row. */
  isOptional: boolean;
}

/** An item of a select list or a RETURNING clause. */
export interface Output {
  /** The name that the app knows it by. */
  name: string | undefined;
  /** The name that it has in the SQL, where that had to be another. */
  newName?: string;
  expression: MarkedNode[];
  /** The name after `as`. */
  alias: MarkedNode | undefined;
}

/** The nodes of a clause, or of a group inside it that is not a subquery. */
export interface Stretch {
  nodes: MarkedNode[];
  clause: Clause;
  select: Select;
  query: Compound;
  /** The stretch that holds the subquery in which this one is. */
  within: Stretch | undefined;
}

/** What is known at the place where a query is read. */
interface Reading {
  /** Collects every stretch. A source's come before those that can refer to it. */
  stretches: Stretch[];
  tables: Map<string, Table>;
  withQueries: Map<string, Compound>;
  outer: Select | undefined;
  within: Stretch | undefined;
  standsAlone: boolean;
}

const followsSource = /^(on|using|join|left|right|full|inner|cross|natural|indexed|not|default)$/;
const listsSources = /^(from|update|into)$/;
const defaultSchema = /^(public|main)\./;

/** What `Source.table` is for a Drizzle table. */
export const tableKeyOf = (table: Table): string => pathOf(table).join(".").toLowerCase();

export const isStar = ({ expression }: Output): boolean => /(^|\.)\*$/.test(wordAt(expression, 0));

/** A select and those around it, innermost first. */
export const outwardFrom = (select: Select | undefined): Select[] =>
  select ? [select, ...outwardFrom(select.outer)] : [];

/** What a query returns. `select * from (…)` returns what its subquery does. */
export function outputsOf(select: Select | undefined): Output[] {
  const { outputs = [], sources = [] } = select ?? {};
  const inner = sources.length === 1 ? sources[0]?.query?.selects[0] : undefined;
  const isWrapper = inner !== select && outputs.length === 1 && outputs.every(isStar);
  return inner && isWrapper ? outputsOf(inner) : outputs;
}

/** Whether a source is known to have a column. */
export const hasColumn = ({ columns, query }: Source, name: string): boolean =>
  columns?.has(name) ?? outputsOf(query?.selects[0]).some((output) => output.name === name);

function readOutput(item: MarkedNode[]): Output {
  const [previous, last] = [item.at(-2), item.at(-1)];
  const hasAs = previous?.word === "as";
  const omitsAs = previous?.inside || (item.length === 2 && !/^(not|[-+~])$/.test(wordAt(item, 0)));
  const alias = isName(last) && (hasAs || omitsAs) ? last : undefined;
  const expression = alias ? item.slice(0, hasAs ? -2 : -1) : item;
  const named = alias ?? (item.length === 1 ? last : undefined);
  return { name: namesIn(named).at(-1), expression, alias };
}

function readOutputs(nodes: MarkedNode[]): Output[] {
  const hasModifier = /^(distinct|all)$/.test(wordAt(nodes, 0));
  // Postgres has `distinct on (…)`.
  const start = !hasModifier ? 0 : wordAt(nodes, 1) === "on" ? 3 : 1;
  return splitAt(nodes.slice(start), comma).map(readOutput);
}

function columnsOf(table: Table | undefined): Map<string, Column> | undefined {
  const columns = table && Object.values(getTableColumns(table));
  return columns && new Map(columns.map((column) => [column.name.toLowerCase(), column]));
}

/** The source at the start of `nodes`, which may go on with its alias and a join's condition. */
function readSource(nodes: MarkedNode[], reading: Reading): Source {
  const [first, second] = nodes;
  const start = second?.word === "(" ? 2 : 1;
  const aliasNode = nodes[wordAt(nodes, start) === "as" ? start + 1 : start];
  const hasAlias = isName(aliasNode) && !followsSource.test(aliasNode?.word ?? "");
  const nameNode = hasAlias ? aliasNode : isName(first) ? first : undefined;
  const source = { name: namesIn(nameNode).at(-1), nameNode, isOptional: false };
  if (first?.inside) return { ...source, query: readQuery(first.inside, reading) };

  const path = namesIn(first).join(".");
  const query = reading.withQueries.get(path);
  if (query) return { ...source, tableNode: first, query };
  const mark = first?.mark;
  const table = mark instanceof Table ? tableKeyOf(mark) : path.replace(defaultSchema, "");
  return { ...source, table, tableNode: first, columns: columnsOf(reading.tables.get(table)) };
}

/** Adds the sources of a `from` clause to its select, and returns the nodes of its subqueries. */
function readSources(nodes: MarkedNode[], select: Select, reading: Reading): MarkedNode[] {
  const subqueries: MarkedNode[] = [];
  const firstIndex = select.sources.length;
  let join = "";
  for (const part of splitAt(nodes, /^(join|,)$/)) {
    const isLateral = wordAt(part, 0) === "lateral";
    const own = part.slice(isLateral ? 1 : 0);
    const [first] = own;
    const earlier = select.sources.slice(firstIndex);
    if (first?.inside && !isQuery(first)) {
      subqueries.push(...readSources(first.inside, select, reading));
    } else if (first) {
      const outer = isLateral ? select : reading.outer;
      select.sources.push(readSource(own, { ...reading, outer, standsAlone: !isLateral }));
      if (first.inside) subqueries.push(first);
    }

    const added = select.sources.slice(firstIndex + earlier.length);
    if (join === "left" || join === "full") for (const source of added) source.isOptional = true;
    if (join === "right" || join === "full") for (const source of earlier) source.isOptional = true;
    join = wordAt(part, part.length - (part.at(-1)?.word === "outer" ? 2 : 1));
  }
  return subqueries;
}

/** Reads `with a as (…), b as (…)`, and returns what is known after it. */
function readWith(nodes: MarkedNode[], known: Reading): Reading {
  const reading = { ...known, withQueries: new Map(known.withQueries) };
  const isRecursive = wordAt(nodes, 0) === "recursive";
  for (const item of splitAt(nodes.slice(isRecursive ? 1 : 0), comma)) {
    const [name = ""] = namesIn(item[0]);
    // Inside itself, nothing is known of a recursive query.
    if (isRecursive) reading.withQueries.set(name, { selects: [] });
    const query = readQuery(item.findLast(isQuery)?.inside ?? [], {
      ...reading,
      standsAlone: true,
    });
    // As in `with a (x, y) as (…)`.
    const names = splitAt(item[1]?.inside ?? [], comma);
    for (const [index, output] of outputsOf(query.selects[0]).entries()) {
      output.name = namesIn(names[index]?.[0])[0] ?? output.name;
    }
    reading.withQueries.set(name, query);
  }
  return reading;
}

function readStretch(stretch: Stretch, reading: Reading, alreadyRead: MarkedNode[]): void {
  reading.stretches.push(stretch);
  for (const [index, node] of stretch.nodes.entries()) {
    if (!node.inside || alreadyRead.includes(node)) continue;
    if (isQuery(node)) {
      const standsAlone = wordAt(stretch.nodes, index - 1) === "in";
      readQuery(node.inside, { ...reading, outer: stretch.select, within: stretch, standsAlone });
    } else {
      readStretch({ ...stretch, nodes: node.inside }, reading, alreadyRead);
    }
  }
}

function readQuery(nodes: MarkedNode[], known: Reading): Compound {
  let reading = known;
  const { outer, standsAlone } = known;
  const newSelect = (): Select => ({ outer, standsAlone, sources: [], outputs: [] });
  const query: Compound = { selects: [] };
  // The rows that an insert selects cannot see its table, but its last clauses can.
  const written = newSelect();
  let select = written;
  const stretches: Stretch[] = [];
  const subqueries: MarkedNode[] = [];

  for (const clause of clausesIn(nodes)) {
    const { keyword, nodes } = clause;
    if (keyword === "with") {
      reading = readWith(nodes, reading);
      continue;
    }
    if (keyword === "select") select = newSelect();
    if (keyword === "on" || keyword === "returning") select = written;
    if (keyword === "select" || keyword === "returning") {
      select.outputs = readOutputs(nodes);
      query.selects.push(select);
    }
    if (keyword === "where") select.where = nodes;
    if (listsSources.test(keyword)) subqueries.push(...readSources(nodes, select, reading));
    stretches.push({ nodes, clause, select, query, within: known.within });
  }
  for (const stretch of stretches) readStretch(stretch, reading, subqueries);
  return query;
}

/** Every stretch of some SQL. Pass `within` for an expression that goes into a known stretch. */
export function outline(
  { nodes, mentions }: Pick<MarkedSql, "nodes" | "mentions">,
  within?: Stretch,
): Stretch[] {
  const tables = new Map<string, Table>();
  for (const mention of mentions) {
    const table = mention instanceof Column ? mention.table : mention;
    tables.set(tableKeyOf(table), table);
  }
  const stretches: Stretch[] = [];
  const reading = {
    stretches,
    tables,
    withQueries: new Map(),
    outer: undefined,
    within,
    standsAlone: true,
  };
  if (within) readStretch({ ...within, nodes }, reading, []);
  else for (const statement of splitAt(nodes, /^;$/)) readQuery(statement, reading);
  return stretches;
}
