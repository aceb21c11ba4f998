import { BothyError } from "../../schema/error.ts";
import { partAt, previewPart, wholePart } from "../../schema/preview.ts";
import { findDoc, infoOf } from "../documents/doc-info.ts";
import type { Field } from "../documents/field.ts";
import type { Connection } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import { readStored } from "./convert-value.ts";

// Finds the rows that keep a table from being changed, and names them without showing a secret.

/** Finds a column's field in the running release's schema. */
export type FindField = (table: string, column: string) => Field | undefined;

export const fieldsIn =
  (schema: Record<string, unknown>): FindField =>
  (table, column) => {
    const doc = findDoc(schema, table);
    return doc && infoOf(doc).fieldsByName.get(column);
  };

/** Its message is complete, with advice, so the runner adds none. */
export const badRowsError = (message: string): BothyError =>
  new BothyError("E_MIGRATION_FAILED", message);

/** A column that the schema has lost may have been a secret, so its values are masked too. */
export function showValue(field: Field | undefined, value: unknown): string {
  if (!field || field.secret) return "[secret]";
  const part = partAt(wholePart({}), field.name, value);
  return previewPart({ ...part, schemas: [field.schema] });
}

export function showId(findField: FindField, table: string, id: unknown): string {
  return findField(table, "id")?.secret ? "[secret]" : JSON.stringify(id);
}

const mostShown = 5;

interface KeyToCheck {
  table: string;
  columns: string[];
  /** By column, SQL for values that the rows `t` are about to get. */
  newValues?: Record<string, string>;
  /** Where the rows are, if not in the table itself. */
  source?: string;
}

/** Lists some values that several rows share, if there are any. */
export async function describeDuplicates(
  connection: Connection,
  findField: FindField,
  { table, columns, newValues = {}, source = table }: KeyToCheck,
): Promise<string | undefined> {
  const keys = columns.map((_, place) => `k${place}`);
  const values = columns.map(
    (column, place) => `${newValues[column] ?? quote(column)} as ${keys[place]}`,
  );
  const groups = await connection.values(
    `select count(*), min(id), max(id), ${keys.join(", ")}
     from (select id, ${values.join(", ")} from ${quote(source)} t) keyed
     where ${keys.map((key) => `${key} is not null`).join(" and ")}
     group by ${keys.join(", ")} having count(*) > 1 order by 1 desc, 2 limit ${mostShown + 1}`,
    [],
    true,
  );
  if (groups.length === 0) return undefined;

  const lines = groups.slice(0, mostShown).map(([count, firstId, lastId, ...stored]) => {
    const shown = columns.map((column, place) => {
      const field = findField(table, column);
      const value = field && readStored(stored[place], field.kind);
      return `${column}: ${showValue(field, value ?? stored[place])}`;
    });
    const ids = [firstId, lastId].map((id) => showId(findField, table, id)).join(" and ");
    return `{ ${shown.join(", ")} } is in ${count} rows, with ids such as ${ids}`;
  });
  if (groups.length > mostShown) lines.push("and there are more");
  const names = columns.map(quote).join(", ");
  return (
    `${table} cannot have a unique key on ${columns.join(", ")}, as it has duplicates:\n` +
    lines.map((line) => `  ${line}\n`).join("") +
    `To list them all: select ${names}, count(*) from ${quote(table)} ` +
    `where ${columns.map((column) => `${quote(column)} is not null`).join(" and ")} ` +
    `group by ${names} having count(*) > 1\n`
  );
}

/** Throws, for a migration, if some rows would break a unique key. */
export async function refuseDuplicates(
  connection: Connection,
  findField: FindField,
  key: KeyToCheck,
): Promise<void> {
  const duplicates = await describeDuplicates(connection, findField, key);
  if (!duplicates) return;
  throw badRowsError(
    `${duplicates}Change or delete the extra rows, and run the migration again. If no database ` +
      "has applied it, you can instead add SQL that does so to its start.",
  );
}

/** Throws if any row `t` meets a condition. `problem` follows the words "The user with id …". */
export async function refuseRows(
  connection: Connection,
  findField: FindField,
  { table, condition, problem }: { table: string; condition: string; problem: string },
): Promise<void> {
  const [row] = await connection.values(
    `select count(*), min(id) from ${quote(table)} t where ${condition}`,
  );
  const [count, id] = row ?? [];
  if (!count) return;
  throw badRowsError(
    `The ${table} with id ${showId(findField, table, id)} ${problem}. ` +
      `Mend every such row (${count} in all), and run the migration again.`,
  );
}
