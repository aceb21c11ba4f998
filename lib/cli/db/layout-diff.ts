// Compares two layouts. Throughout this folder, `current` is what the migrations lead to, `wanted`
// is what the schema declares, and `target` is what the next migration must reach.
import type { Kind } from "../../db/engines/engine.ts";
import type { Layout, TableLayout } from "../../db/migrations/layout.ts";
import { type MergePatch, patchBetween } from "../../db/migrations/replay/merge-patch.ts";

/**
 * Returns `wanted`, but with the SQL defaults and constraint names that existing columns already
 * have. Both matter only when a column is made, so a change to them needs no migration.
 *
 * A column that becomes required with no default takes its fill as one. An older release leaves the
 * column out of its inserts, which would otherwise fail.
 */
export function targetLayout(current: Layout, wanted: Layout, fills?: Fills): Layout {
  const target = structuredClone(wanted);
  for (const [table, { columns }] of Object.entries(target)) {
    for (const [name, column] of Object.entries(columns)) {
      const old = current[table]?.columns[name];
      if (old?.kind === column.kind && old.required === column.required) {
        column.default = old.default;
      } else if (column.required) {
        column.default ??= fills?.get(`${table}.${name}`);
      }
      if (old?.ref && column.ref) column.ref.name = old.ref.name;
    }
  }
  return target;
}

function verbFor(before: unknown, after: unknown): string {
  if (!before) return "add";
  return after ? "change" : "drop";
}

/** Returns how two layouts differ, as short phrases such as "add user.bio". */
export function describeDifferences(from: Layout, to: Layout): string[] {
  const phrases: string[] = [];
  for (const [table, patch] of Object.entries(patchBetween(from, to))) {
    const before = from[table];
    const after = to[table];
    if (!before || !after) {
      phrases.push(`${verbFor(before, after)} ${table}`);
      continue;
    }

    const { columns = {}, indexes = {} } = patch as Record<string, MergePatch>;
    for (const name of Object.keys(columns)) {
      phrases.push(`${verbFor(before.columns[name], after.columns[name])} ${table}.${name}`);
    }
    for (const name of Object.keys(indexes)) {
      phrases.push(`${verbFor(before.indexes[name], after.indexes[name])} index ${name}`);
    }
  }
  return phrases;
}

/** A table that two layouts both have, as each has it. */
interface TablePair {
  name: string;
  before: TableLayout;
  after: TableLayout;
}

export function tablesInBoth(from: Layout, to: Layout): TablePair[] {
  const pairs: TablePair[] = [];
  for (const [name, before] of Object.entries(from)) {
    const after = to[name];
    if (after) pairs.push({ name, before, after });
  }
  return pairs;
}

/** A column whose values must be converted to another kind. */
interface ColumnConversion {
  table: string;
  column: string;
  oldKind: Kind;
  newKind: Kind;
}

export function findConversions(from: Layout, to: Layout): ColumnConversion[] {
  const conversions: ColumnConversion[] = [];
  for (const [table, { columns }] of Object.entries(to)) {
    for (const [column, { kind: newKind }] of Object.entries(columns)) {
      const oldKind = from[table]?.columns[column]?.kind;
      if (oldKind && oldKind !== newKind) conversions.push({ table, column, oldKind, newKind });
    }
  }
  return conversions;
}

/** The values given with `--fill`, as SQL, by "table.column". */
export type Fills = Map<string, string>;

/** A column in which existing rows, or their old versions in the log, may lack a value. */
export interface ColumnGap {
  table: string;
  column: string;
  /** SQL for the value to put there: the fill, or else the default. Undefined with neither. */
  value: string | undefined;
  /**
   * Whether the column is new or newly required, so that old versions need the value too.
   * Otherwise the fill is an ordinary update of the rows.
   */
  changesShape: boolean;
}

export function findGaps(current: Layout, target: Layout, fills: Fills): ColumnGap[] {
  const gaps: ColumnGap[] = [];
  for (const { name: table, before, after } of tablesInBoth(current, target)) {
    for (const [column, { required, default: defaultValue }] of Object.entries(after.columns)) {
      const old = before.columns[column];
      const fill = fills.get(`${table}.${column}`);
      const value = fill ?? defaultValue;
      const changesShape = old ? required && !old.required : required || value !== undefined;
      if (changesShape || fill !== undefined) gaps.push({ table, column, value, changesShape });
    }
  }
  return gaps;
}
