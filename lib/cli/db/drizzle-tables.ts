// Turns a layout into Drizzle tables, which are the only input that drizzle-kit takes. These tables
// are compared and never queried.
import { sql } from "drizzle-orm";
import type * as sqliteCore from "drizzle-orm/sqlite-core";
import type { Dialect } from "../../db/engines/engine.ts";
import { type ColumnLayout, deleteAction, type Layout } from "../../db/migrations/layout.ts";

/** Drizzle's builders are called in the same way for both engines, so SQLite's types serve both. */
export interface DrizzleBuilders
  extends Pick<typeof sqliteCore, "customType" | "foreignKey" | "index" | "uniqueIndex"> {
  table: typeof sqliteCore.sqliteTable;
}

/** Drizzle's types want proof that an index or a key has at least one column. */
type KeyColumns = [sqliteCore.SQLiteColumn, ...sqliteCore.SQLiteColumn[]];

/** Picks columns from a Drizzle table, which has each as a property. */
const pickColumns = (table: unknown, names: string[]): KeyColumns =>
  names.map((name) => (table as Record<string, unknown> | undefined)?.[name]) as KeyColumns;

/** Returns a Drizzle table for each table of the layout, by name. */
export function drizzleTables(
  layout: Layout,
  { types }: Dialect,
  builders: DrizzleBuilders,
): Record<string, unknown> {
  const tables: Record<string, unknown> = {};

  function buildColumn(name: string, column: ColumnLayout) {
    let builder = builders.customType({ dataType: () => types[column.kind] })(name);
    if (name === "id") builder = builder.primaryKey();
    if (column.required) builder = builder.notNull();
    if (column.default !== undefined) builder = builder.default(sql.raw(column.default));
    return builder;
  }

  for (const [tableName, { columns, indexes }] of Object.entries(layout)) {
    // Called when drizzle-kit reads the table, so a ref can name a table that is built later.
    function buildConstraints(table: unknown) {
      const constraints = [];
      for (const [name, index] of Object.entries(indexes)) {
        const buildIndex = index.unique ? builders.uniqueIndex : builders.index;
        constraints.push(buildIndex(name).on(...pickColumns(table, index.columns)));
      }
      for (const [name, { ref }] of Object.entries(columns)) {
        if (!ref) continue;
        const foreignKey = builders.foreignKey({
          name: ref.name,
          columns: pickColumns(table, [name]),
          foreignColumns: pickColumns(tables[ref.table], ["id"]),
        });
        constraints.push(foreignKey.onDelete(deleteAction(ref.onDelete)));
      }
      return constraints;
    }

    const columnBuilders = Object.fromEntries(
      Object.entries(columns).map(([name, column]) => [name, buildColumn(name, column)]),
    );
    tables[tableName] = builders.table(tableName, columnBuilders, buildConstraints);
  }
  return tables;
}
