import type { Transaction } from "../engines/engine.ts";
import { quote, quoteText } from "../engines/sql-text.ts";
import { commaSeparated, composeSql, param, type Statement } from "../engines/statement.ts";
import {
  editVersions,
  type LogImage,
  parseImage,
  rawJSON,
  retiredName,
  updateVersions,
} from "./edit-versions.ts";
import { isPacked, wholeImage } from "./packed-sql.ts";
import { erasedImage } from "./rows.ts";

// Rewrites the old versions in the log when a migration changes their table, so that they read in
// today's shape. migrations/run/ decides which of these a migration needs.

const toImageValue = (value: unknown): unknown =>
  typeof value === "bigint" ? rawJSON(String(value)) : value;

/** Within a stored value each quote is escaped, so in an image this text can only be a key. */
const keyText = (field: string): string => `"${field}":`;

const contains = (image: string, text: string): Statement =>
  composeSql`replace(${image}, ${param(text)}, '') <> ${image}`;

const moveTable = (tx: Transaction, from: string, to: string): Promise<void> =>
  updateVersions(tx, from, () => ({ set: composeSql`tbl = ${param(to)}` }));

function moveField(tx: Transaction, table: string, from: string, to: string): Promise<void> {
  const moved = (image: string): Statement =>
    composeSql`${image} = replace(${image}, ${param(keyText(from))}, ${param(keyText(to))})`;
  return updateVersions(tx, table, (images) => ({
    set: commaSeparated(images.map(moved)),
    where: images
      .map((image) => contains(image, keyText(from)))
      .reduce((one, other) => composeSql`${one} or ${other}`),
  }));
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

/** Gives a constant, written as JSON, to each old version that has no value for a field. */
export function fillInLog(
  tx: Transaction,
  table: string,
  field: string,
  json: string,
): Promise<void> {
  const key = keyText(field);
  // A packed image that lacks the field gets it from its base.
  const filled = (image: string): Statement => composeSql`${image} = case
    when ${image} = '${erasedImage}' then ${image}
    when ${contains(image, key)}
      then replace(${image}, ${param(`${key}null`)}, ${param(key + json)})
    when ${isPacked(image)} then ${image}
    else substr(${image}, 1, length(${image}) - 1) || ${param(`,${key}${json}}`)} end`;
  return updateVersions(tx, table, (images) => ({ set: commaSeparated(images.map(filled)) }));
}

/** SQL for what a document has in a column now. */
const currentValueSql = (table: string, column: string, doc: string): string =>
  `(select t.${quote(column)} from ${quote(table)} t where t.id = ${doc})`;

/** SQL for a document's newest image. */
const newestImageSql = (table: string, doc: string): string =>
  `(select ${wholeImage("n.after")} from _bothy_log n
    where n.tbl = ${quoteText(table)} and n.doc = ${doc} order by n.seq desc limit 1)`;

/** Gives each old version that has no value for a field the value that its document has now. */
export const fillInLogFromTable = (tx: Transaction, table: string, field: string): Promise<void> =>
  editVersions(tx, table, {
    field,
    extras: (doc) => [currentValueSql(table, field, doc)],
    edit(image, [current]) {
      image[field] ??= toImageValue(current);
    },
  });

/**
 * Gets a number as its digits. Returns the new value as stored, or undefined if it does not fit.
 */
type ConvertStored = (stored: unknown) => unknown;

/** Undefined for a field with no value. */
function storedIn(image: LogImage, field: string): unknown {
  const value = image[field] ?? undefined;
  return typeof value === "object" ? JSON.stringify(value) : value;
}

/** A value that does not fit moves to a retired name. */
function convertField(image: LogImage, field: string, convert: ConvertStored): void {
  const stored = storedIn(image, field);
  if (stored === undefined) return;
  const converted = convert(stored);
  if (converted === undefined) image[retiredName(field)] = image[field];
  image[field] = toImageValue(converted) ?? null;
}

export const convertInLog = (
  tx: Transaction,
  table: string,
  field: string,
  convert: ConvertStored,
): Promise<void> =>
  editVersions(tx, table, { field, edit: (image) => convertField(image, field, convert) });

/**
 * For a field that a migration's own SQL has converted, in a way that only the table shows. A
 * version that had the document's last value gets its new one. `convert` does the document's other
 * versions, unless it would have given the document something else.
 */
export function convertInLogLikeTable(
  tx: Transaction,
  table: string,
  field: string,
  convert: ConvertStored,
): Promise<void> {
  const asText = (value: unknown): string => String(typeof value === "boolean" ? +value : value);
  return editVersions(tx, table, {
    field,
    extras: (doc) => [currentValueSql(table, field, doc), newestImageSql(table, doc)],
    edit(image, [current, newestImage]) {
      const last = storedIn(parseImage(String(newestImage ?? "{}")), field);
      const isAlike = last === undefined || asText(convert(last)) === asText(current);
      convertField(image, field, (stored) => {
        if (isAlike) return convert(stored);
        return stored === last ? current : undefined;
      });
    },
  });
}
