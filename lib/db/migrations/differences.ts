import { isDeepStrictEqual } from "node:util";
import type { Dialect, Kind } from "../engines/engine.ts";
import type { StoredColumn, StoredTable, StoredTables } from "../engines/stored-tables.ts";
import { type ColumnLayout, deleteAction, type Layout, type TableLayout } from "./layout.ts";
import { generatedAspects } from "./replay/hand-edits.ts";
import type { Replay } from "./replay/replay.ts";

// Compares a database's tables with a layout. Defaults are left out, since a schema's may change
// with no migration. So are the tables and columns that only the database has.

export interface Difference {
  table: string;
  column?: string;
  index?: string;
  /** "extra" is an index or a ref that only the database has. */
  aspect: "missing" | "type" | "required" | "primary key" | "ref" | "extra";
  /** Such as "user.age has the type text, not integer". */
  description: string;
}

type Finding = Pick<Difference, "aspect" | "description">;

/** The type that a database reports for a kind, which has no collation. */
export const storedTypeOf = ({ types }: Dialect, kind: Kind): string =>
  types[kind].replace(/ collate .*/, "");

function describeRef(ref: StoredColumn["ref"]): string {
  if (!ref) return "no ref";
  return `a ref to ${ref.table} with onDelete "${ref.onDelete.replace("no action", "restrict")}"`;
}

export const storedRefOf = ({ ref }: ColumnLayout): StoredColumn["ref"] =>
  ref && { ...ref, onDelete: deleteAction(ref.onDelete) };

export function* compareColumn(
  dialect: Dialect,
  name: string,
  wanted: ColumnLayout,
  stored: StoredColumn | undefined,
): Generator<Finding> {
  if (!stored) {
    yield { aspect: "missing", description: "is missing" };
    return;
  }
  const type = storedTypeOf(dialect, wanted.kind);
  if (stored.type !== type) {
    yield { aspect: "type", description: `has the type ${stored.type}, not ${type}` };
  }
  if (stored.required !== wanted.required) {
    const description = wanted.required ? "is not required, and should be" : "should be optional";
    yield { aspect: "required", description };
  }
  if (stored.isPrimaryKey !== (name === "id")) {
    const description = `should ${stored.isPrimaryKey ? "not " : ""}be the primary key`;
    yield { aspect: "primary key", description };
  }
  const [has, shouldHave] = [stored.ref, storedRefOf(wanted)].map(describeRef);
  if (has !== shouldHave) {
    const description = `has ${has}, and should have ${shouldHave}`;
    yield { aspect: wanted.ref ? "ref" : "extra", description };
  }
}

function* compareIndexes(table: string, wanted: TableLayout, stored: StoredTable) {
  const indexes = new Map([...stored.indexes, ...Object.entries(wanted.indexes)]);
  for (const [index, { columns, unique }] of indexes) {
    const what = `the ${unique ? "unique key" : "index"} ${index} on ${table} (${columns.join(", ")})`;
    const actual = stored.indexes.get(index);
    if (!Object.hasOwn(wanted.indexes, index)) {
      yield { index, aspect: "extra", description: `${what} should not be there` } as const;
    } else if (actual?.unique !== unique || !isDeepStrictEqual(actual.columns, columns)) {
      const description = `${what} ${actual ? "is defined in another way" : "is missing"}`;
      yield { index, aspect: "missing", description } as const;
    }
  }
}

/** Every difference, with the indexes and refs that were made by hand among the "extra". */
export function differencesFrom(
  layout: Layout,
  stored: StoredTables,
  dialect: Dialect,
): Difference[] {
  const differences: Difference[] = [];
  for (const [table, wanted] of Object.entries(layout)) {
    const actual = stored.get(table);
    if (!actual) {
      differences.push({ table, aspect: "missing", description: `the table ${table} is missing` });
      continue;
    }
    for (const [column, layout] of Object.entries(wanted.columns)) {
      for (const finding of compareColumn(dialect, column, layout, actual.columns.get(column))) {
        const description = `the field ${table}.${column} ${finding.description}`;
        differences.push({ table, column, aspect: finding.aspect, description });
      }
    }
    for (const found of compareIndexes(table, wanted, actual))
      differences.push({ table, ...found });
  }
  return differences;
}

/** Whether a difference is an index or a ref that no generated migration has ever made. */
export function isHandMade({ table, column, index, aspect }: Difference, replay: Replay): boolean {
  if (aspect !== "extra") return false;
  if (index) return !replay.indexNames.has(index);
  return !replay.tables[table]?.columns[column ?? ""]?.versions.some(({ ref }) => ref);
}

function isEditedIndex({ table, index = "" }: Difference, stored: StoredTables, replay: Replay) {
  return Object.entries(replay.tables[table]?.indexes ?? {}).some(([name, traced]) => {
    // It keeps its first name if another branch renames its table or a column.
    const names = [name, ...traced.formerNames];
    if (!traced.byHand || !names.includes(index)) return false;
    const isThere = names.some((each) => stored.get(table)?.indexes.has(each));
    return isThere || traced.byHand === "removed";
  });
}

function isEditedColumn(
  { table, column = "", aspect }: Difference,
  replay: Replay,
  dialect: Dialect,
) {
  const traced = replay.tables[table]?.columns[column];
  if (!traced || aspect === "missing") return false;
  if (aspect === "type") {
    const generatedTypes = traced.versions.map(({ kind }) => storedTypeOf(dialect, kind));
    if (traced.repeatedTypes?.some((type) => !generatedTypes.includes(type))) return true;
  }
  const generated = {
    ...generatedAspects(column, traced),
    type: storedTypeOf(dialect, traced.kind),
  };
  const key = aspect === "extra" ? "ref" : aspect;
  return (traced.written[key] ?? generated[key]) !== generated[key];
}

/** How the tables differ from what some migrations lead to, by accident and on purpose. */
export function compareWithMigrations(
  stored: StoredTables,
  replay: Replay,
  dialect: Dialect,
): { damage: Difference[]; edits: Difference[] } {
  const differences = differencesFrom(replay.tables, stored, dialect);
  const edits = differences.filter((each) =>
    each.index ? isEditedIndex(each, stored, replay) : isEditedColumn(each, replay, dialect),
  );
  const damage = differences.filter((each) => !edits.includes(each) && !isHandMade(each, replay));
  return { damage, edits };
}

export const damageIn = (stored: StoredTables, replay: Replay, dialect: Dialect): Difference[] =>
  compareWithMigrations(stored, replay, dialect).damage;
