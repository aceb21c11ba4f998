import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Layout } from "../../db/migrations/layout.ts";
import { migrationNames } from "../../db/migrations/runner.ts";
import { BothyError } from "../../schema/error.ts";
import { isObject } from "../../schema/objects.ts";

// A migration stores what it changes, not the layout that results. So the migrations of two branches add up when
// they are merged, where two snapshots would each lack the other's change.

export interface Rename {
  table: string;
  /** Absent where the table itself is renamed. */
  column?: string;
  to: string;
}

type Patch = Record<string, unknown>;

/** The content of changes.json. */
export interface Changes {
  format: number;
  renames: Rename[];
  /** A JSON merge patch (RFC 7396) of the layout, applied after the renames. */
  patch: Patch;
}

export const changesFormat = 1;

const renameKey = <T>(object: Record<string, T>, from: string, to: string): Record<string, T> =>
  Object.fromEntries(
    Object.entries(object).map(([key, value]) => [key === from ? to : key, value]),
  );

export function renamed(original: Layout, { table, column, to }: Rename): Layout {
  const layout = structuredClone(original);
  const own = layout[table];
  if (own && column) {
    own.columns = renameKey(own.columns, column, to);
    for (const index of Object.values(own.indexes))
      index.columns = index.columns.map((name) => (name === column ? to : name));
  }
  if (column) return layout;
  for (const { ref } of Object.values(layout).flatMap(({ columns }) => Object.values(columns))) {
    if (ref?.table === table) ref.table = to;
  }
  return renameKey(layout, table, to);
}

export function patchBetween(from: Patch, to: Patch): Patch {
  const patch: Patch = {};
  for (const key of Object.keys({ ...to, ...from })) {
    const [before, after] = [from[key], to[key]];
    const inner = isObject(before) && isObject(after) ? patchBetween(before, after) : undefined;
    if (inner ? Object.keys(inner).length > 0 : JSON.stringify(before) !== JSON.stringify(after)) {
      patch[key] = inner ?? after ?? null;
    }
  }
  return patch;
}

function patched(target: unknown, patch: unknown): unknown {
  if (!isObject(patch)) return patch;
  const result = { ...(isObject(target) ? target : {}) };
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) delete result[key];
    else result[key] = patched(result[key], value);
  }
  return result;
}

const isWhole = (layout: Layout): boolean =>
  Object.values(layout).every(
    (table) => table.indexes && Object.values(table.columns ?? [{}]).every(({ kind }) => kind),
  );

/** The layout that the migrations in a folder lead to. */
export function migratedLayout(folder: string): Layout {
  let layout: Layout = {};
  for (const name of migrationNames(folder)) {
    const file = join(folder, name, "changes.json");
    if (!existsSync(file)) continue;
    try {
      const { format, renames, patch }: Changes = JSON.parse(readFileSync(file, "utf8"));
      if (format > changesFormat) throw new Error("A newer Bothy wrote it.");
      layout = patched(renames.reduce(renamed, layout), patch) as Layout;
      if (!isWhole(layout))
        throw new Error(
          "It changes what no earlier migration leaves. Delete it and generate it again.",
        );
    } catch (cause) {
      const message = `migrations/${name}/changes.json cannot be used. ${(cause as Error).message}`;
      throw new BothyError("E_MIGRATION_INVALID", message, { cause });
    }
  }
  return layout;
}

/** The schema's layout, keeping what only matters when a column is made: its SQL default and its constraint's name. */
export function targetLayout(current: Layout, wanted: Layout): Layout {
  const target = structuredClone(wanted);
  for (const [table, { columns }] of Object.entries(target)) {
    for (const [name, column] of Object.entries(columns)) {
      const old = current[table]?.columns[name];
      if (old?.kind === column.kind && old.required === column.required)
        column.default = old.default;
      if (old?.ref && column.ref) column.ref.name = old.ref.name;
    }
  }
  return target;
}

/** How two layouts differ, as short phrases such as "add user.bio". */
export function differences(from: Layout, to: Layout): string[] {
  const verb = (before: unknown, after: unknown): string =>
    !before ? "add" : !after ? "drop" : "change";
  return Object.entries(patchBetween(from, to)).flatMap(([table, patch]) => {
    const [before, after] = [from[table], to[table]];
    if (!before || !after) return [`${verb(before, after)} ${table}`];
    const { columns = {}, indexes = {} } = patch as Record<string, Patch>;
    return [
      ...Object.keys(columns).map(
        (name) => `${verb(before.columns[name], after.columns[name])} ${table}.${name}`,
      ),
      ...Object.keys(indexes).map(
        (name) => `${verb(before.indexes[name], after.indexes[name])} index ${name}`,
      ),
    ];
  });
}
