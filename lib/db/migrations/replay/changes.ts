import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { BothyError } from "../../../schema/error.ts";
import { quote } from "../../engines/sql-text.ts";
import type { MigrationAction } from "../actions/action-types.ts";
import { actionsOf, conversionOf } from "../actions/actions.ts";
import type { Migration } from "../files.ts";
import type { ColumnLayout, IndexLayout, Layout, TableLayout } from "../layout.ts";
import { type KnownNames, readKnownNames } from "./known-names.ts";

// Beside its SQL, a generated migration has a changes.json. That holds what the migration changes,
// not the layout that results. So the migrations of two branches add up when they are merged, where
// two snapshots would each lack the other's change. It is a stored format.

/** A new name for a table or a column. */
export interface Rename {
  table: string;
  /** Absent where the table itself is renamed. */
  column?: string;
  to: string;
}

/** In a merge patch, null removes a key. */
type Patched<T> = { [Key in keyof T]?: T[Key] | null };

export interface TablePatch {
  columns?: Record<string, Patched<ColumnLayout> | null>;
  indexes?: Record<string, Partial<IndexLayout> | null>;
}

export interface ChangesFile {
  format: number;
  renames: Rename[];
  /** A merge patch of the layout, applied after the renames. */
  patch: Record<string, TablePatch | null>;
  /**
   * By "table.column", how each column that the patch changes was before. It shows whether another
   * branch has changed it too. Release 0.1.0 did not write it.
   */
  found?: Record<string, ColumnLayout>;
}

export const changesFileName = "changes.json";

/** The format of changes.json that this release writes, and the newest that it reads. */
export const changesFormat = 1;

/** A migration whose files have been read in full. */
export interface ParsedMigration extends Migration {
  /** Undefined for a migration that was written by hand. */
  changes: ChangesFile | undefined;
  actions: MigrationAction[];
  knownNames: KnownNames | undefined;
  /** With no `knownNames`: the names, in lower case, for want of which its SQL has failed. */
  missedNames: string[];
}

function readChanges({ name, folder }: Migration): ChangesFile | undefined {
  const file = join(folder, changesFileName);
  if (!existsSync(file)) return undefined;
  try {
    const changes: ChangesFile = JSON.parse(readFileSync(file, "utf8").replace(/^\uFEFF/, ""));
    if (changes.format > changesFormat) throw new Error("A newer Bothy wrote it.");
    if (!changes.renames || !changes.patch) throw new Error("It lacks its renames or its patch.");
    return changes;
  } catch (cause) {
    const reason = (cause as Error).message;
    const message = `migrations/${name}/${changesFileName} cannot be used. ${reason}`;
    throw new BothyError("E_MIGRATION_INVALID", message, { cause });
  }
}

export function parseMigration(migration: Migration): ParsedMigration {
  const changes = readChanges(migration);
  const actions = actionsOf(migration.sql, changes !== undefined);
  return { ...migration, changes, actions, knownNames: readKnownNames(migration), missedNames: [] };
}

/** Every word of some SQL in lower case, also those in strings, such as a function's body. */
export const wordsOfText = (sql: string): Set<string> => new Set(sql.toLowerCase().match(/\w+/g));

/** Whether a migration's patch adds a column, and does not change one that it found. */
export function addsColumn({ changes, actions }: ParsedMigration, table: string, column: string) {
  const patch = changes?.patch[table]?.columns?.[column];
  if (!changes || patch?.kind === undefined || patch.required === undefined) return false;
  if (changes.found) return !changes.found[describeName(table, column)];
  return (
    !conversionOf(actions, table, column) && nameBefore(changes.renames, table, column) === column
  );
}

/** Only a new table's patch has its id. */
export const createsTable = (patch: TablePatch | null | undefined): boolean =>
  patch?.columns?.id?.kind !== undefined;

/** The name that a table, or one of its columns, had before some renames. */
export function nameBefore(renames: Rename[], table: string, column?: string): string {
  if (column === undefined) {
    return renames.find((rename) => !rename.column && rename.to === table)?.table ?? table;
  }
  const isOfColumn = (rename: Rename) => rename.column && rename.table === table;
  return renames.find((rename) => isOfColumn(rename) && rename.to === column)?.column ?? column;
}

/** Returns a copy in which the renamed key keeps its place among the others. */
const renameKey = <T>(object: Record<string, T>, from: string, to: string): Record<string, T> =>
  Object.fromEntries(
    Object.entries(object).map(([key, value]) => [key === from ? to : key, value]),
  );

function renameColumn(table: TableLayout, from: string, to: string): void {
  table.columns = renameKey(table.columns, from, to);
  for (const index of Object.values(table.indexes)) {
    index.columns = index.columns.map((name) => (name === from ? to : name));
  }
}

/** Returns a copy of a layout with the new name, in the indexes and refs that use it too. */
export function withRename<L extends Layout>(original: L, { table, column, to }: Rename): L {
  const layout = structuredClone(original);
  if (column) {
    if (layout[table]) renameColumn(layout[table], column, to);
    return layout;
  }

  for (const { columns } of Object.values(layout)) {
    for (const { ref } of Object.values(columns)) {
      if (ref?.table === table) ref.table = to;
    }
  }
  return renameKey(layout, table, to) as L;
}

export function renameSql({ table, column, to }: Rename): string {
  if (!column) return `ALTER TABLE ${quote(table)} RENAME TO ${quote(to)};`;
  return `ALTER TABLE ${quote(table)} RENAME COLUMN ${quote(column)} TO ${quote(to)};`;
}

export const describeName = (table: string, column?: string): string =>
  column ? `${table}.${column}` : table;
