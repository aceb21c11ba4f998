import type { Dialect } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import { type ColumnLayout, deleteAction, type IndexLayout } from "./layout.ts";

// The SQL that adds a part of a layout to a database, for dev-sync.ts. A migration's SQL is written
// by drizzle-kit instead (cli/db/), which production never loads.

function columnSql({ types }: Dialect, name: string, column: ColumnLayout): string {
  const { kind, required, ref } = column;
  const parts = [quote(name), types[kind]];
  if (name === "id") parts.push("primary key");
  if (required) parts.push("not null");
  if (column.default !== undefined) parts.push(`default ${column.default}`);
  if (ref) {
    parts.push(`constraint ${quote(ref.name)} references ${quote(ref.table)} (id)`);
    parts.push(`on delete ${deleteAction(ref.onDelete)}`);
  }
  return parts.join(" ");
}

export function createTableSql(
  dialect: Dialect,
  table: string,
  columns: [name: string, column: ColumnLayout][],
): string {
  const definitions = columns.map(([name, column]) => columnSql(dialect, name, column));
  return `create table ${quote(table)} (${definitions.join(", ")})`;
}

export const addColumnSql = (
  dialect: Dialect,
  table: string,
  name: string,
  column: ColumnLayout,
): string => `alter table ${quote(table)} add column ${columnSql(dialect, name, column)}`;

export function createIndexSql(table: string, name: string, index: IndexLayout): string {
  const create = index.unique ? "create unique index" : "create index";
  return `${create} ${quote(name)} on ${quote(table)} (${index.columns.map(quote).join(", ")})`;
}
