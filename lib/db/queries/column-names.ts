import { Column, getTableName, SQL, Subquery, Table, View } from "drizzle-orm";
import { BothyError } from "../../schema/error.ts";
import { quote } from "../engines/sql-text.ts";
import { allNodes, wordAt } from "../engines/sql-tree.ts";
import { termsIn } from "./clauses.ts";
import { declaredAliasesOf, identityOf, isAlias, isSubqueryColumn } from "./drizzle-internals.ts";
import { innerSourceMeant } from "./inner-alias.ts";
import { type MarkedNode, type MarkedSql, quotedPathOf } from "./marked-sql.ts";
import {
  hasColumn,
  isStar,
  type Output,
  outputsOf,
  outwardFrom,
  type Select,
  type Source,
  type Stretch,
  tableKeyOf,
} from "./query-outline.ts";

// Drizzle writes a column or an alias by its name, and SQL gives a name to the nearest thing that
// has it, which may be another. This finds what each one was meant to be, and writes it so that it
// can be nothing else.

/** A column, or an expression that `.as()` has named. */
type FieldReference = Column | SQL.Aliased;

/** The column of a source that a reference has turned out to be. */
export interface Resolved {
  source: Source;
  /** A source further out that the reference could equally have meant. */
  hidden: Source | undefined;
}

/** What the search for names needs from, and notes for, the rest of the statement. */
export interface NameSearch {
  resolved: Map<MarkedNode, Resolved>;
  mentions: MarkedSql["mentions"];
  /** Writes an expression that the statement does not yet have, for use in a stretch. */
  nodesOf(expression: SQL, within: Stretch): MarkedNode[];
}

export const ambiguity = (problem: string): BothyError => new BothyError("E_DB_QUERY", problem);

const nameOf = (reference: FieldReference): string =>
  reference instanceof Column ? reference.name : reference.fieldAlias;

/** A subquery's field is a copy of the alias, with the same expression. */
const isSameAlias = (one: SQL.Aliased, other: SQL.Aliased): boolean =>
  one.fieldAlias === other.fieldAlias && one.sql === other.sql;

/** Whether an output is this column or alias, or passes it on from a subquery. */
function returns({ alias, expression }: Output, reference: FieldReference): boolean {
  const mark = alias ? alias.mark : expression.length === 1 && expression[0]?.mark;
  if (reference instanceof Column) {
    return mark instanceof Column && identityOf(mark) === identityOf(reference);
  }
  return mark instanceof SQL.Aliased && isSameAlias(mark, reference);
}

/** Whether a source is a view or a `with` query that has this among its declared fields. */
function declares({ tableNode }: Source, alias: SQL.Aliased): boolean {
  const mark = tableNode?.mark;
  if (!isSubqueryColumn(alias) || !(mark instanceof View || mark instanceof Subquery)) return false;
  return declaredAliasesOf(mark).some((field) => isSameAlias(field, alias));
}

const outputsOfSource = ({ query }: Source): Output[] => outputsOf(query?.selects[0]);

/** The name in a source's SQL for a reference. Outputs that share one are given their own. */
function nameInSource(source: Source, reference: FieldReference): string {
  const name = nameOf(reference);
  const namesakes = outputsOfSource(source).filter((output) => output.name === name.toLowerCase());
  if (namesakes.length < 2) return name;

  const meant = namesakes.filter((output) => returns(output, reference));
  const expressions = new Set(meant.map(({ expression }) => wordAt(expression, 0)));
  if (expressions.size !== 1) {
    throw ambiguity(
      `The subquery "${source.name}" selects several columns named "${name}", and it is not ` +
        `clear which is meant. Give each its own name, as in sql\`\${column}\`.as("other").`,
    );
  }
  for (const [index, output] of namesakes.entries()) {
    output.newName = `${output.name}:${index + 1}`;
    if (output.alias) output.alias.text = quote(output.newName);
    else (output.expression[0] as MarkedNode).after = ` as ${quote(output.newName)}`;
  }
  return meant[0]?.newName ?? name;
}

function qualify(node: MarkedNode, source: Source, { select }: Stretch): void {
  const reference = node.mark as FieldReference;
  const name = nameInSource(source, reference);
  const nearest = outwardFrom(select)
    .flatMap(({ sources }) => sources)
    .find((other) => other.name === source.name);
  const prefix = source.nameNode && nearest === source ? `${source.nameNode.text}.` : "";
  node.text = prefix + quote(name);
  const isOutput = select.outputs.some(
    ({ alias, expression }) => !alias && expression.length === 1 && expression[0] === node,
  );
  if (isOutput && name !== nameOf(reference)) node.after = ` as ${quote(nameOf(reference))}`;
}

/** Whether a source is a column's table under another name, or a subquery that has the column. */
function standsInFor(source: Source, column: Column): boolean {
  if (!source.query) return source.table === tableKeyOf(column.table);
  return outputsOfSource(source).some((output) => {
    const isAnotherColumn = !output.alias && output.expression[0]?.mark instanceof Column;
    const isNamesake = output.name === column.name.toLowerCase() && !isAnotherColumn;
    return isNamesake || isStar(output) || returns(output, column);
  });
}

const isInSelectList = (stretch: Stretch | undefined): boolean =>
  stretch !== undefined &&
  (/^(select|returning)$/.test(stretch.clause.keyword) || isInSelectList(stretch.within));

function nameColumn(node: MarkedNode, column: Column, stretch: Stretch, search: NameSearch): void {
  const selects = outwardFrom(stretch.select);
  const sources = selects.flatMap(({ sources }) => sources);
  const tableName = getTableName(column.table).toLowerCase();
  const [source, ...namesakes] = sources.filter(({ name }) => name === tableName);
  const owner = source && selects.find(({ sources }) => sources.includes(source));
  if (source && owner) {
    const inner = innerSourceMeant(node, stretch, owner, search.mentions);
    if (inner) {
      qualify(node, inner, stretch);
      return;
    }
    // Tables of two schemas can share a name.
    const hidden = namesakes.find(({ table }) => !table || !source.table || table === source.table);
    search.resolved.set(node, { source, hidden: owner.standsAlone ? undefined : hidden });
    if (source.query) qualify(node, source, stretch);
    return;
  }

  // In a select list, a column may stand for its namesake in an alias or a subquery of its table.
  // Anywhere else, or with more than one of those, the engine will refuse it.
  if (!isInSelectList(stretch)) return;
  const isOneView = sources.length === 1 && !sources[0]?.columns && !sources[0]?.query;
  const [standIn, another] = isOneView ? sources : sources.filter((s) => standsInFor(s, column));
  if (standIn && !another) qualify(node, standIn, stretch);
}

/** Puts an expression in the place of its alias. */
function expand(node: MarkedNode, expression: MarkedNode[]): void {
  Object.assign(node, { text: "(", inside: expression, closing: ")" });
}

/** An alias of the select list, used in another clause. */
function nameOwnAlias(node: MarkedNode, output: Output, owner: Select, stretch: Stretch): void {
  const selects = outwardFrom(stretch.select);
  const nearer = selects.slice(0, selects.indexOf(owner)).flatMap(({ sources }) => sources);
  const hidesOwner = nearer.some(({ name }) => owner.sources.some((own) => own.name === name));
  if (!hidesOwner) {
    expand(node, output.expression);
  } else if ([...nearer, ...owner.sources].some((source) => hasColumn(source, output.name ?? ""))) {
    throw ambiguity(`The alias "${output.name}" is also a column's name. Choose another.`);
  }
}

function nameAlias(
  node: MarkedNode,
  alias: SQL.Aliased,
  stretch: Stretch,
  search: NameSearch,
): void {
  const offers = (source: Source): boolean =>
    outputsOfSource(source).some((output) => returns(output, alias)) || declares(source, alias);
  const selects = outwardFrom(stretch.select);
  for (const select of selects) {
    const [source, another] = select.sources.filter(offers);
    if (source && another) {
      throw ambiguity(
        `Both "${source.name}" and "${another.name}" have the field "${alias.fieldAlias}", and ` +
          "it is not clear which is meant. Build each subquery with an .as() of its own.",
      );
    }
    if (source) {
      const hidden = outwardFrom(select.outer).flatMap(({ sources }) => sources.filter(offers));
      search.resolved.set(node, { source, hidden: select.standsAlone ? undefined : hidden[0] });
      qualify(node, source, stretch);
      return;
    }
    const own = select.outputs.find((output) => output.alias && returns(output, alias));
    if (own && !allNodes(own.expression).includes(node)) {
      nameOwnAlias(node, own, select, stretch);
      return;
    }
  }

  // Nothing selects it. As a bare name, it may be for some plain SQL, but not for a table's column.
  const name = alias.fieldAlias.toLowerCase();
  const isCaptured = selects.some(({ sources }) => sources.some((s) => s.columns?.has(name)));
  if (!isCaptured) return;
  if (!isSubqueryColumn(alias)) {
    expand(node, search.nodesOf(alias.sql, stretch));
    return;
  }

  const isNear = stretch.select.sources.some(
    ({ tableNode, columns }) => tableNode?.mark instanceof Table && columns?.has(name),
  );
  const outerSources = selects.slice(1).flatMap(({ sources }) => sources);
  if (isNear && outerSources.some(({ tableNode }) => !tableNode?.mark)) {
    throw ambiguity(
      `The field "${alias.fieldAlias}" of a view or a subquery would be taken for a nearer ` +
        `table's column. Select from the view or the subquery as \${it}, not in plain text.`,
    );
  }
}

/** The position in the select list for a whole term of `order by` or `group by`, or else 0. */
function positionOf(node: MarkedNode, { query, select, clause }: Stretch): number {
  const reference = node.mark as FieldReference;
  if (clause.keyword === "group" || query.selects.length < 2) {
    if (reference instanceof Column || select.outputs.some(isStar)) return 0;
    return select.outputs.findIndex((output) => output.alias && returns(output, reference)) + 1;
  }

  // A union is sorted by its outputs alone.
  const lists = query.selects.map(outputsOf).filter((outputs) => !outputs.some(isStar));
  const name = nameOf(reference).toLowerCase();
  const tests: ((output: Output) => boolean)[] = [
    (output) => returns(output, reference) && wordAt(output.expression, 0) === node.word,
    (output) => returns(output, reference),
    (output) => output.name === name,
  ];
  const positions = tests.flatMap((test) => lists.map((outputs) => outputs.findIndex(test) + 1));
  return positions.find(Boolean) ?? 0;
}

/** Drizzle writes `from ${alias}` with the alias alone, which is no table's name. */
function nameAliasedTable(node: MarkedNode, table: Table, { select }: Stretch): void {
  const isSource = select.sources.some(
    ({ tableNode, nameNode }) => tableNode === node && nameNode === node,
  );
  if (isSource && isAlias(table)) node.before = `${quotedPathOf(table)} as `;
}

export function nameColumns(stretch: Stretch, search: NameSearch): void {
  const { nodes, clause, query, select } = stretch;
  const isSorted = /^(order|group)$/.test(clause.keyword) && nodes === clause.nodes;
  const terms = isSorted ? termsIn(nodes).filter(({ expression }) => expression.length === 1) : [];
  const sortsUnion = clause.keyword === "order" && query.selects.length > 1;

  for (const node of nodes) {
    const { mark } = node;
    if (mark instanceof Table) nameAliasedTable(node, mark, stretch);
    if (!(mark instanceof Column || mark instanceof SQL.Aliased)) continue;
    if (select.outputs.some(({ alias }) => alias === node)) continue;

    const isTerm = terms.some(({ expression }) => expression[0] === node);
    const position = isTerm ? positionOf(node, stretch) : 0;
    if (position > 0) node.text = String(position);
    else if (sortsUnion) node.text = quote(nameOf(mark));
    else if (mark instanceof Column) nameColumn(node, mark, stretch, search);
    else nameAlias(node, mark, stretch, search);
  }
}
