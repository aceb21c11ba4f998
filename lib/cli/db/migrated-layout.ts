// Works out the tables that a project's migrations lead to, without a database, by replaying the
// changes.json that each migration has beside its SQL.
//
// That file holds what the migration changes, not the layout that results. So the migrations of
// two branches add up when they are merged, where two snapshots would each lack the other's change.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { migrationNames } from "../../db/migrations/files.ts";
import type { Layout, TableLayout } from "../../db/migrations/layout.ts";
import { BothyError } from "../../schema/error.ts";
import { applyPatch, type MergePatch } from "./merge-patch.ts";

/** A new name for a table or a column. */
export interface Rename {
  table: string;
  /** Absent where the table itself is renamed. */
  column?: string;
  to: string;
}

/** The content of changes.json. */
export interface ChangesFile {
  format: number;
  renames: Rename[];
  /** A patch of the layout, applied after the renames. */
  patch: MergePatch;
}

export const changesFileName = "changes.json";

/** The format of changes.json that this release writes, and the newest that it reads. */
export const changesFormat = 1;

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
export function withRename(original: Layout, { table, column, to }: Rename): Layout {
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
  return renameKey(layout, table, to);
}

/** A patch to a table or column that does not exist leaves a fragment, which fails this test. */
const isWhole = ({ columns, indexes }: Partial<TableLayout>): boolean =>
  Boolean(indexes && columns && Object.values(columns).every(({ kind }) => kind));

function applyChanges(before: Layout, { format, renames, patch }: ChangesFile): Layout {
  if (format > changesFormat) throw new Error("A newer Bothy wrote it.");

  const after = applyPatch(renames.reduce(withRename, before), patch) as Layout;
  if (Object.values(after).every(isWhole)) return after;
  throw new Error("It changes what no earlier migration leaves. Delete it and generate it again.");
}

/** Returns the layout that the migrations in a folder lead to. */
export function migratedLayout(folder: string): Layout {
  let layout: Layout = {};
  for (const name of migrationNames(folder)) {
    const file = join(folder, name, changesFileName);
    // A migration written by hand has none.
    if (!existsSync(file)) continue;

    try {
      layout = applyChanges(layout, JSON.parse(readFileSync(file, "utf8")));
    } catch (cause) {
      const reason = (cause as Error).message;
      const message = `migrations/${name}/${changesFileName} cannot be used. ${reason}`;
      throw new BothyError("E_MIGRATION_INVALID", message, { cause });
    }
  }
  return layout;
}
