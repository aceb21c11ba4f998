import { Column, SQL, sql } from "drizzle-orm";
import { fieldOfColumn } from "../documents/doc-info.ts";
import { isSubqueryColumn, type SelectedFields } from "./drizzle-internals.ts";

// In a select list, Drizzle writes columns and aliases as plain names, and with no join it leaves
// their tables out. Inside a subquery, `book.shelfId = shelf.id` then becomes `shelfId = id`, and
// both are the book's. Drizzle does not look into a nested `sql`, so each field is put into one.

function whole(field: unknown): unknown {
  if (field instanceof SQL.Aliased) {
    return isSubqueryColumn(field) ? sql`${field}` : sql`${field.sql} as ${field}`;
  }
  return field instanceof SQL || field instanceof Column ? sql`${sql`${field}`}` : field;
}

/** The same fields, in a form that Drizzle writes as it would in any other clause. */
export const keptWhole = (selected: SelectedFields): SelectedFields =>
  selected.map(({ path, field }) => ({ path, field: whole(field) }));

/** Whether a selected field, or a piece of one, has a document's column in it. */
export function mentionsDocument(piece: unknown): boolean {
  if (piece instanceof SQL.Aliased) return mentionsDocument(piece.sql);
  if (piece instanceof SQL) return piece.queryChunks.some(mentionsDocument);
  return piece instanceof Column && fieldOfColumn(piece) !== undefined;
}
