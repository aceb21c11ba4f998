import { Column, SQL, sql } from "drizzle-orm";
import { fieldOfColumn } from "../documents/doc-info.ts";
import { inlinesParams, isSubqueryColumn, type SelectedFields } from "./drizzle-internals.ts";

// In a select list, Drizzle writes columns and aliases as plain names, and with no join it leaves
// their tables out. Inside a subquery, `book.shelfId = shelf.id` then becomes `shelfId = id`, and
// both are the book's. Drizzle does not look into a nested `sql`, so each field is put into one.

const looseColumns = new WeakSet<Column>();

/** Whether this use of a column is one that Drizzle by itself writes without its table. */
export const isLoose = (column: Column): boolean => looseColumns.has(column);

/** The same expression, where each column outside a nested `sql` is a copy that `isLoose`. */
function withLooseColumns(expression: SQL): SQL {
  const chunks = expression.queryChunks.map((chunk) => {
    if (!(chunk instanceof Column)) return chunk;
    const copy = new Proxy(chunk, {});
    looseColumns.add(copy);
    return copy;
  });
  return inlinesParams(expression) ? new SQL(chunks).inlineParams() : new SQL(chunks);
}

function whole(field: unknown, hasJoin: boolean): unknown {
  const kept = (expression: SQL): SQL => (hasJoin ? expression : withLooseColumns(expression));
  if (field instanceof SQL.Aliased) {
    return isSubqueryColumn(field) ? sql`${field}` : sql`${kept(field.sql)} as ${field}`;
  }
  if (field instanceof SQL) return sql`${kept(field)}`;
  return field instanceof Column ? sql`${sql`${field}`}` : field;
}

/** The same fields, in a form that Drizzle writes as it would in any other clause. */
export const keptWhole = (selected: SelectedFields, hasJoin: boolean): SelectedFields =>
  selected.map(({ path, field }) => ({ path, field: whole(field, hasJoin) }));

/** Whether a selected field, or a piece of one, has a document's column in it. */
export function mentionsDocument(piece: unknown): boolean {
  if (piece instanceof SQL.Aliased) return mentionsDocument(piece.sql);
  if (piece instanceof SQL) return piece.queryChunks.some(mentionsDocument);
  return piece instanceof Column && fieldOfColumn(piece) !== undefined;
}
