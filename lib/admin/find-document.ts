import type { SQLiteColumn, SQLiteTable } from "drizzle-orm/sqlite-core";
import { type AnyDoc, findDoc, infoOf, type Row } from "../db/documents/doc-info.ts";
import { lookup } from "../db/queries/lookup.ts";
import { coerceText } from "../schema/coerce-text.ts";
import type { Ctx } from "../system/system.ts";
import { httpError } from "../web/response/handler-results.ts";

/** A document's table, with as much of a type as a query needs. */
type AnyTable = AnyDoc & SQLiteTable & { id: SQLiteColumn };

/** Returns the table of one of the app's documents, or throws a 404. */
export function tableNamed(ctx: Ctx, name: string): AnyTable {
  const table = findDoc(ctx.schema, name);
  if (!table) throw httpError(404, `The schema has no document named ${JSON.stringify(name)}.`);
  return table as AnyTable;
}

export const fieldNamesExceptId = (table: AnyDoc): string[] =>
  infoOf(table)
    .fields.map(({ name }) => name)
    .filter((name) => name !== "id");

/**
 * Returns the fields by which one document can be found without reading the others. Secret fields
 * are left out, since a search would confirm a guess at one.
 */
export function searchableFields(table: AnyDoc) {
  const { fields, unique } = infoOf(table);
  const isUniqueAlone = (name: string): boolean =>
    unique.some((key) => key.length === 1 && key[0] === name);
  return fields.filter(({ name, secret }) => name === "id" || (!secret && isUniqueAlone(name)));
}

/** Tries the text as the value of each searchable field in turn. */
export async function findDocument(
  ctx: Ctx,
  table: AnyDoc,
  text: string,
): Promise<Row | undefined> {
  for (const { name, schema } of searchableFields(table)) {
    const row = await lookup(ctx, table, { [name]: coerceText(schema, text) } as never);
    if (row) return row as Row;
  }
  return undefined;
}
