import type { Kind, Transaction } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import { commaSeparated, composeSql, param } from "../engines/statement.ts";
import { erasedImage } from "./rows.ts";

// Rewrites the old versions in the log when a migration changes their table, so that they read in
// today's shape. migrations/reshape-log.ts decides which of these a migration needs.

/** One version of a document, as the log's JSON has it. */
type LogImage = Record<string, unknown>;

const rowsPerBatch = 500;

/** Makes a value that `JSON.stringify` writes as exactly this text. TypeScript lacks its type. */
const { rawJSON } = JSON as unknown as { rawJSON(text: string): { rawJSON: string } };

/** A reviver for `JSON.parse` that keeps each number's digits, as a bigint would be rounded. */
const keepDigits = (_key: string, value: unknown, context?: { source: string }): unknown =>
  typeof value === "number" && context ? rawJSON(context.source) : value;

/** A name that no document or field can have, under which dropped data stays in the log. */
const retiredName = (name: string): string => `${name} (dropped)`;

async function moveTable(tx: Transaction, from: string, to: string): Promise<void> {
  await tx.run("update _bothy_log set tbl = ? where tbl = ?", [to, from]);
}

async function moveField(tx: Transaction, table: string, from: string, to: string): Promise<void> {
  // Within a stored value each quote is escaped, so this text can only be a key.
  const oldKey = param(`"${from}":`);
  const newKey = param(`"${to}":`);
  const hasOldKey = composeSql`replace(coalesce(after, before), ${oldKey}, '')
    <> coalesce(after, before)`;
  const { sql, params } = composeSql`update _bothy_log
    set before = replace(before, ${oldKey}, ${newKey}), after = replace(after, ${oldKey}, ${newKey})
    where tbl = ${param(table)} and ${hasOldKey}`;
  await tx.run(sql, params);
}

/** Frees a table's name, so that the next table to have it does not inherit this one's past. */
export const retireTableInLog = (tx: Transaction, table: string): Promise<void> =>
  moveTable(tx, table, retiredName(table));

/** Frees a field's name, so that the next field to have it does not inherit this one's past. */
export const retireFieldInLog = (tx: Transaction, table: string, field: string): Promise<void> =>
  moveField(tx, table, field, retiredName(field));

export async function renameTableInLog(tx: Transaction, from: string, to: string): Promise<void> {
  await retireTableInLog(tx, to);
  await moveTable(tx, from, to);
}

export async function renameFieldInLog(
  tx: Transaction,
  table: string,
  from: string,
  to: string,
): Promise<void> {
  await retireFieldInLog(tx, table, to);
  await moveField(tx, table, from, to);
}

/**
 * Edits every version of a table's documents. `current` is what that document has in `field` now.
 */
async function editVersions(
  tx: Transaction,
  table: string,
  field: string,
  edit: (image: LogImage, current: unknown) => void,
): Promise<void> {
  function edited(json: unknown, current: unknown): unknown {
    if (typeof json !== "string" || json === erasedImage) return json;
    const image = JSON.parse(json, keepDigits);
    edit(image, typeof current === "bigint" ? rawJSON(String(current)) : current);
    return JSON.stringify(image);
  }

  // `|| ''` keeps the engines off the index by table, with which they would sort for each batch.
  const selectBatch = `select l.seq, l.before, l.after, t.${quote(field)}
    from _bothy_log l left join ${quote(table)} t on t.id = l.doc
    where l.tbl || '' = ? and l.seq > ? order by l.seq limit ${rowsPerBatch}`;
  let lastSeq: unknown = 0;
  while (true) {
    const rows = await tx.values(selectBatch, [table, lastSeq], true);
    if (rows.length === 0) return;
    lastSeq = rows.at(-1)?.[0];

    const edits = rows.map(([seq, before, after, current]) => {
      const images = [before, after].map((json) => param(edited(json, current)));
      return composeSql`(cast(${param(seq)} as bigint), ${commaSeparated(images)})`;
    });
    const { sql, params } = composeSql`with edits (seq, before, after)
      as (values ${commaSeparated(edits)})
      update _bothy_log set before = edits.before, after = edits.after
      from edits where edits.seq = _bothy_log.seq`;
    await tx.run(sql, params);
  }
}

/** Gives a constant, written as SQL, to each old version that has no value for a field. */
export function fillInLog(
  tx: Transaction,
  table: string,
  field: string,
  literal: string,
): Promise<void> {
  // A number or a boolean is written the same way in SQL and in JSON.
  const isText = literal.startsWith("'");
  const value = isText ? literal.slice(1, -1).replaceAll("''", "'") : rawJSON(literal);
  return editVersions(tx, table, field, (image) => {
    image[field] ??= value;
  });
}

/** Gives each old version that has no value for a field the value that its document has now. */
export const fillInLogFromTable = (tx: Transaction, table: string, field: string): Promise<void> =>
  editVersions(tx, table, field, (image, current) => {
    image[field] ??= current;
  });

function tryParseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Such as "12", "-12" or "12.0". */
const wholeNumber = /^[+-]?\d+(\.0+)?$/;

function toInteger(text: string): unknown {
  if (!wholeNumber.test(text.trim())) return undefined;
  return rawJSON(String(BigInt(text.replace(/\.0+/, ""))));
}

const toSafeInteger = (text: string): unknown =>
  Number.isSafeInteger(Number(text)) ? toInteger(text) : undefined;

function toBoolean(text: string): boolean | undefined {
  if (/^(1|true)$/i.test(text)) return true;
  return /^(0|false)$/i.test(text) ? false : undefined;
}

/**
 * From an old value, as text, to its value in a field of each kind. Undefined if it does not fit.
 */
const conversions: Record<Kind, (text: string) => unknown> = {
  text: (text) => text,
  int: toSafeInteger,
  date: toSafeInteger,
  bigint: toInteger,
  float: (text) => (text.trim() && Number.isFinite(Number(text)) ? Number(text) : undefined),
  boolean: toBoolean,
  json: (text) => (tryParseJson(text) === undefined ? undefined : text),
  set: (text) => (Array.isArray(tryParseJson(text)) ? text : undefined),
};

function valueAsText(value: unknown): string {
  if (typeof value === "string") return value;
  // Postgres logs a boolean as true or false, and SQLite as 1 or 0. Both must convert alike.
  return typeof value === "boolean" ? String(Number(value)) : JSON.stringify(value);
}

/** Converts a field in every old version. A value that does not fit moves to a retired name. */
export const convertInLog = (
  tx: Transaction,
  table: string,
  field: string,
  kind: Kind,
): Promise<void> =>
  editVersions(tx, table, field, (image) => {
    const old = image[field];
    if (old === undefined || old === null) return;
    const converted = conversions[kind](valueAsText(old));
    image[field] = converted ?? null;
    if (converted === undefined) image[retiredName(field)] = old;
  });
