import type { DocInfo } from "../documents/doc-info.ts";
import { namesIn, type SqlNode } from "../engines/sql-tree.ts";
import { both, commonTo, demandsOf, type Equality } from "../queries/equalities.ts";
import type { SelectSource } from "../queries/select-parts.ts";
import { familyOfKind, familyOfValue, keyOfValue, type ValueFamily } from "./row-filter.ts";

// Works out which values the columns of one select can have in its rows. A limit carries from one
// column to another that must equal it: through a join, or into a subquery.

export interface KnownSource extends SelectSource {
  /** Undefined for anything but a document's own table. */
  doc: DocInfo | undefined;
}

/** For some fields of some sources, the keys of the values that they can have, besides NULL. */
export type AllowedValues = Map<KnownSource, Map<string, ReadonlySet<string>>>;

export interface SelectScope {
  sources: KnownSource[];
  /** The select that this one is a subquery of, and what that allows in each alternative. */
  outer: { scope: SelectScope; allowed: AllowedValues[] } | undefined;
  /** The value of each `?` in the statement. */
  params: Map<SqlNode, unknown>;
}

interface SourceColumn {
  source: KnownSource;
  field: string;
  family: ValueFamily;
}

function columnOf(source: KnownSource, name: string | undefined): SourceColumn | undefined {
  const field = source.doc?.fields.find((candidate) => candidate.name.toLowerCase() === name);
  const family = field && familyOfKind[field.kind];
  return family && { source, field: field.name, family };
}

const sourcesNamed = ({ sources }: SelectScope, name: string | undefined): KnownSource[] =>
  sources.filter(({ alias }) => namesIn(alias)[0] === name);

/** Whether a name such as `t.id` spells a source's alias alike. To Postgres, "T" and t differ. */
const isSpeltAs = (node: SqlNode, { alias }: KnownSource): boolean =>
  node.text.replaceAll('"', "").startsWith(`${alias?.text.replaceAll('"', "")}.`);

/** Postgres reads these as functions, even where a table has a column of that name. */
const functionWithoutBrackets = /^(user|current_\w+|session_user|system_user|localtime(stamp)?)$/;

/** The column of this select's own sources that a token surely names. */
function findColumn(scope: SelectScope, node: SqlNode): SourceColumn | undefined {
  const names = namesIn(node);
  if (names.length > 2 || functionWithoutBrackets.test(node.word)) return undefined;
  const sources =
    names.length === 2
      ? sourcesNamed(scope, names[0]).filter((source) => isSpeltAs(node, source))
      : scope.sources;
  const columns = sources.flatMap((source) => columnOf(source, names.at(-1)) ?? []);
  return columns.length === 1 ? columns[0] : undefined;
}

/** The value of a parameter or a literal. Undefined for any other token. */
function constantOf({ params }: SelectScope, node: SqlNode): unknown {
  if (node.text === "?") return params.get(node);
  if (node.word === "true" || node.word === "false") return node.word === "true";
  if (/^\d{1,15}$/.test(node.text)) return Number(node.text);
  return /^'.*'$/s.test(node.text) ? node.text.slice(1, -1).replaceAll("''", "'") : undefined;
}

/** The keys that a token can have in any of some alternatives. Undefined if there is no limit. */
function keysOf(
  scope: SelectScope,
  alternatives: AllowedValues[],
  node: SqlNode,
  family: ValueFamily,
): string[] | undefined {
  const value = constantOf(scope, node);
  // NULL equals nothing.
  if (value === null) return [];
  if (value !== undefined) return familyOfValue(value) === family ? [keyOfValue(value)] : undefined;

  const names = namesIn(node);
  if (scope.outer && names.length === 2 && sourcesNamed(scope, names[0]).length === 0) {
    return keysOf(scope.outer.scope, scope.outer.allowed, node, family);
  }

  const column = findColumn(scope, node);
  if (column?.family !== family) return undefined;
  const sets = alternatives.map((allowed) => allowed.get(column.source)?.get(column.field));
  return sets.includes(undefined) ? undefined : sets.flatMap((keys) => [...(keys ?? [])]);
}

/** An equality, and the one source that it limits if it is from a left join's `on`. */
type Demand = Equality & { only?: KnownSource };

/** Limits a demand's column to the values that it may equal. Returns whether that was news. */
function narrow(scope: SelectScope, allowed: AllowedValues, demand: Demand): boolean {
  const column = findColumn(scope, demand.subject);
  if (!column || (demand.only && demand.only !== column.source)) return false;

  const lists = demand.anyOf.map((node) => keysOf(scope, [allowed], node, column.family));
  if (lists.includes(undefined)) return false;
  const keys = new Set(lists.flat() as string[]);

  const fields = allowed.get(column.source) ?? new Map<string, ReadonlySet<string>>();
  const earlier = fields.get(column.field);
  const remaining = earlier ? keys.intersection(earlier) : keys;
  allowed.set(column.source, fields.set(column.field, remaining));
  return remaining.size !== earlier?.size;
}

/** `1 = 0` is the SQL of a rule that gives false. */
const isNeverTrue = ({ subject, anyOf }: Equality): boolean =>
  subject.text === "1" && anyOf.length === 1 && anyOf[0]?.text === "0";

/** What a select's conditions allow, for each way in which they can be met. */
export function allowedBy(scope: SelectScope, where: SqlNode[]): AllowedValues[] {
  const required = scope.sources.filter(({ isOptional }) => !isOptional);
  const alternatives = [where, ...required.map(({ on }) => on)].map(demandsOf).reduce(both);
  // A left join keeps the rows on its left whatever its `on` says, so that limits only its right.
  const ofLeftJoins = scope.sources
    .filter(({ isOptional }) => isOptional)
    .flatMap((only) => commonTo(demandsOf(only.on)).map((equality) => ({ ...equality, only })));

  const possible = alternatives.filter((equalities) => !equalities.some(isNeverTrue));
  return possible.map((equalities) => {
    const allowed: AllowedValues = new Map();
    const demands: Demand[] = [...equalities, ...ofLeftJoins];
    // A limit on one column may allow one on another, so this goes on until nothing changes.
    let hasChanged = true;
    while (hasChanged) {
      hasChanged = demands.map((demand) => narrow(scope, allowed, demand)).includes(true);
    }
    return allowed;
  });
}
