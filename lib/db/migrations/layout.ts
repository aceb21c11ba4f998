import { createHash } from "node:crypto";
import { type DocInfo, documentsOf, infoOf } from "../documents/doc-info.ts";
import { defaultSql, docError, type Field, type OnDelete } from "../documents/field.ts";
import type { Kind } from "../engines/engine.ts";

// A layout is what the documents ask of the database, as plain data. Each migration's changes.json
// stores how it changes the layout, so these shapes are a stored format.

export interface ColumnLayout {
  kind: Kind;
  required: boolean;
  /**
   * As SQL. It fills the rows that exist when the column is added, and those that an older release
   * inserts.
   */
  default?: string;
  /** `name` is the foreign key's. */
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

/** The tables, by name. */
export type Layout = Record<string, TableLayout>;

const longestPostgresName = 63;
const hashLength = 8;

/**
 * The name of an index or a constraint. Postgres would cut a long name short, and two might then be
 * the same, so the end of a long one is replaced by a hash.
 */
function objectName(...parts: string[]): string {
  const name = parts.join("_");
  if (name.length <= longestPostgresName) return name;
  const suffix = `_${createHash("sha256").update(name).digest("hex").slice(0, hashLength)}`;
  return name.slice(0, longestPostgresName - suffix.length) + suffix;
}

export const indexName = (table: string, { columns, unique }: IndexLayout): string =>
  objectName(table, ...columns, unique ? "key" : "idx");

function columnLayout(docName: string, field: Field, docs: DocInfo[]): ColumnLayout {
  const { kind, required, ref } = field;
  const column = { kind, required, default: defaultSql(field) };
  if (!ref) return column;

  const table = ref.table();
  if (!docs.some(({ name }) => name === table)) {
    throw docError(
      docName,
      `"${field.name}" refers to ${table}, which is not in the schema. Export it too.`,
    );
  }
  const name = objectName(docName, field.name, "fkey");
  return { ...column, ref: { table, onDelete: ref.onDelete, name } };
}

function tableLayout({ name, fields, unique, index }: DocInfo, docs: DocInfo[]): TableLayout {
  const table: TableLayout = { columns: {}, indexes: {} };
  for (const field of fields) table.columns[field.name] = columnLayout(name, field, docs);

  // Each ref gets an index, unless a declared one starts with its field and so serves already.
  const leadingFields = [...unique, ...index].map(([first]) => first);
  const refIndexes = fields
    .filter((field) => field.ref && !leadingFields.includes(field.name))
    .map((field) => [field.name]);
  const indexes = [
    ...unique.map((columns) => ({ columns, unique: true })),
    ...[...index, ...refIndexes].map((columns) => ({ columns, unique: false })),
  ];
  for (const each of indexes) table.indexes[indexName(name, each)] = each;
  return table;
}

/** The layout that the documents in a schema module ask for. */
export function layoutOf(schema: Record<string, unknown>): Layout {
  const docs = documentsOf(schema).map(infoOf);
  const layout: Layout = {};
  for (const info of docs) {
    // SQLite does not tell upper case from lower case in a table's name.
    const namesakes = docs.filter(({ name }) => name.toLowerCase() === info.name.toLowerCase());
    if (namesakes.length > 1) throw docError(info.name, "two documents have this name.");
    layout[info.name] = tableLayout(info, docs);
  }
  return layout;
}

/** "no action" refuses as "restrict" does, but only once the statement's cascades have run. */
export const deleteAction = (onDelete: OnDelete) =>
  onDelete === "restrict" ? "no action" : onDelete;
