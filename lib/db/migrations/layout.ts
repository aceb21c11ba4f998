import { createHash } from "node:crypto";
import { documentsOf, infoOf } from "../documents/doc.ts";
import { type Dialect, type Kind } from "../engines/engine.ts";
import { quote, quoteText } from "../engines/sql-text.ts";
import { docError, type Field, type OnDelete } from "../documents/field.ts";

// What the documents ask of the database, as plain data. Each migration stores how it changes that.

export interface ColumnLayout {
  kind: Kind;
  required: boolean;
  /** As SQL. It fills the rows that exist when the column is added, and those that an older release inserts. */
  default?: string;
  ref?: { table: string; onDelete: OnDelete; name: string };
}

export interface IndexLayout {
  columns: string[];
  unique: boolean;
}

export interface TableLayout {
  columns: Record<string, ColumnLayout>;
  indexes: Record<string, IndexLayout>;
}

export type Layout = Record<string, TableLayout>;

/** A field's default as SQL. One that differs at each call, such as a token, must not be given to every row. */
export function defaultSql({ initial, encode, kind }: Field): string | undefined {
  const value = initial ? encode(initial()) : null;
  if (value === null || (kind !== "date" && value !== encode(initial?.()))) return undefined;
  if (kind === "boolean") return String(value === 1);
  return typeof value === "string" ? quoteText(value) : String(value);
}

/** Postgres would cut a name at 63 characters, and two might then be the same. */
function objectName(...parts: string[]): string {
  const name = parts.join("_");
  return name.length <= 63
    ? name
    : `${name.slice(0, 54)}_${createHash("sha256").update(name).digest("hex").slice(0, 8)}`;
}

export function layoutOf(schema: Record<string, unknown>): Layout {
  const docs = documentsOf(schema).map(infoOf);
  const layout: Layout = {};
  for (const { name, fields, unique, index } of docs) {
    if (docs.filter((other) => other.name.toLowerCase() === name.toLowerCase()).length > 1) {
      throw docError(name, "two documents have this name.");
    }
    const table: TableLayout = { columns: {}, indexes: {} };
    layout[name] = table;
    for (const columns of unique) table.indexes[objectName(name, ...columns, "key")] = { columns, unique: true };
    const indexed = [...index];
    for (const field of fields) {
      const column: ColumnLayout = { kind: field.kind, required: field.required, default: defaultSql(field) };
      table.columns[field.name] = column;
      if (!field.ref) continue;
      const target = field.ref.table();
      if (!docs.some((other) => other.name === target)) {
        throw docError(name, `"${field.name}" refers to ${target}, which is not in the schema. Export it too.`);
      }
      column.ref = { table: target, onDelete: field.ref.onDelete, name: objectName(name, field.name, "fkey") };
      if (![...unique, ...index].some(([first]) => first === field.name)) indexed.push([field.name]);
    }
    for (const columns of indexed) table.indexes[objectName(name, ...columns, "idx")] = { columns, unique: false };
  }
  return layout;
}

/** "no action" refuses as "restrict" does, but only once the statement's cascades have run. */
export const deleteAction = (onDelete: OnDelete) => (onDelete === "restrict" ? "no action" : onDelete);

function columnSql({ types }: Dialect, name: string, column: ColumnLayout): string {
  const { kind, required, ref } = column;
  return [
    `${quote(name)} ${types[kind]}`,
    name === "id" && "primary key",
    required && "not null",
    column.default !== undefined && `default ${column.default}`,
    ref && `constraint ${quote(ref.name)} references ${quote(ref.table)} (id) on delete ${deleteAction(ref.onDelete)}`,
  ]
    .filter(Boolean)
    .join(" ");
}

export const createTableSql = (dialect: Dialect, table: string, columns: [string, ColumnLayout][]): string =>
  `create table ${quote(table)} (${columns.map(([name, column]) => columnSql(dialect, name, column)).join(", ")})`;

export const addColumnSql = (dialect: Dialect, table: string, name: string, column: ColumnLayout): string =>
  `alter table ${quote(table)} add column ${columnSql(dialect, name, column)}`;

export const createIndexSql = (table: string, name: string, { columns, unique }: IndexLayout): string =>
  `create ${unique ? "unique " : ""}index ${quote(name)} on ${quote(table)} (${columns.map(quote).join(", ")})`;
