import type { z } from "zod";
import type { Field } from "../../documents/field.ts";
import type { Dialect, Transaction } from "../../engines/engine.ts";
import { keyRanges } from "../../engines/key-ranges.ts";
import { quote } from "../../engines/sql-text.ts";
import { commaSeparated, composeSql, param } from "../../engines/statement.ts";
import type { ColumnChange } from "../../engines/stored-tables.ts";
import { convertInLog, convertInLogLikeTable } from "../../log/rewrite.ts";
import { badRowsError, type FindField, refuseDuplicates, showId, showValue } from "../bad-rows.ts";
import { convertStored, readStored, type ValueConversion } from "../convert-value.ts";

// Converts a column to another kind, by way of convert-value.ts.

/** What it takes to change tables, and to name the rows that are in the way. */
export interface Workshop {
  tx: Transaction;
  dialect: Dialect;
  findField: FindField;
}

export interface ConvertedColumn extends ValueConversion {
  table: string;
  column: string;
}

/** Holds the new values until the column takes them all at once. */
const scratchTable = "_bothy_converted";

/** Whether a value has the wrong type. To break a rule, such as a length, is no matter here. */
function isWrongType(issue: z.core.$ZodIssue): boolean {
  if (issue.code === "invalid_union") return issue.errors.every((list) => list.some(isWrongType));
  return issue.code === "invalid_type" || issue.code === "invalid_value";
}

export const acceptedBy =
  ({ schema }: Field) =>
  (value: unknown): boolean =>
    !schema.safeParse(value).error?.issues.some(isWrongType);

/** Whether a json field can hold a string, so that text need not be parsed to go in it. */
export const takesStrings = (field: Field): boolean => acceptedBy(field)("text");

/** Yields the id and the value of each row that has one, some at a time. */
async function* valuesOf(tx: Transaction, { table, column }: ConvertedColumn) {
  const bytes = `octet_length(cast(${quote(column)} as text))`;
  for await (const range of keyRanges(tx, table, "id", bytes)) {
    const { sql, params } = composeSql`select id, ${quote(column)} from ${quote(table)}
      where ${range} order by id`;
    yield (await tx.values(sql, params, true)).filter(([, stored]) => stored !== null);
  }
}

function unfitError(findField: FindField, conversion: ConvertedColumn, [id, stored]: unknown[]) {
  const { table, column, from, to } = conversion;
  // JSON may have a secret inside it.
  const isShown = ![from, to].some((kind) => kind === "json" || kind === "set");
  const value = showValue(findField(table, column), readStored(stored, from) ?? stored);
  return badRowsError(
    `The ${table} with id ${showId(findField, table, id)} has ${isShown ? value : "a value"} in ` +
      `${table}.${column}, which does not convert exactly to the field's new type (${to}). ` +
      "Mend every such row, and run the migration again. If no database has applied it, you can " +
      "instead add an UPDATE before its --> convert line.",
  );
}

/**
 * Converts a column and its old versions, and makes `change` besides. Fails on a row whose value
 * does not fit.
 */
export async function convertColumn(
  { tx, dialect, findField }: Workshop,
  conversion: ConvertedColumn,
  change: ColumnChange,
): Promise<void> {
  const { table, column, to } = conversion;
  const type = dialect.types[to];
  await tx.script(
    `create table ${scratchTable} (id ${dialect.types.text} primary key, value ${type})`,
  );
  for await (const rows of valuesOf(tx, conversion)) {
    const pairs = rows.map((row) => {
      const value = convertStored(row[1], conversion);
      if (value === undefined) throw unfitError(findField, conversion, row);
      return composeSql`(${param(row[0])}, ${param(value)})`;
    });
    const { sql, params } = composeSql`insert into ${scratchTable} values ${commaSeparated(pairs)}`;
    await tx.run(sql, params);
  }

  // Values that differed may now be the same, as "1" and "1.0" are.
  const newValue = `(select value from ${scratchTable} c where c.id = t.id)`;
  await refuseNewDuplicates({ tx, dialect, findField }, table, column, newValue);
  await dialect.alterColumn(tx, table, column, { ...change, type, valuesFrom: scratchTable });
  await tx.script(`drop table ${scratchTable}`);
  await convertInLog(tx, table, column, (old) => convertStored(old, conversion));
}

/**
 * Throws if a unique key would break once each row `t` had `newValue`, which is SQL, in a column.
 */
export async function refuseNewDuplicates(
  { tx, dialect, findField }: Workshop,
  table: string,
  column: string,
  newValue: string,
): Promise<void> {
  const indexes = (await dialect.describe(tx, table)).get(table)?.indexes.values() ?? [];
  for (const { columns, unique } of indexes) {
    if (!unique || !columns.includes(column)) continue;
    await refuseDuplicates(tx, findField, { table, columns, newValues: { [column]: newValue } });
  }
}

/**
 * Follows a conversion that a migration's own SQL has made. Fails on a value that is unreadable.
 */
export async function acceptOwnCast({ tx, findField }: Workshop, conversion: ConvertedColumn) {
  const { table, column, to } = conversion;
  for await (const rows of valuesOf(tx, conversion)) {
    const unfit = rows.find(([, stored]) => readStored(stored, to) === undefined);
    if (unfit) throw unfitError(findField, conversion, unfit);
  }
  await convertInLogLikeTable(tx, table, column, (old) => convertStored(old, conversion));
}
