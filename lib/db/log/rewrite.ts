import type { Transaction } from "../engines/engine.ts";
import { keyRanges } from "../engines/key-ranges.ts";
import { quote, quoteText } from "../engines/sql-text.ts";
import { commaSeparated, composeSql, param, type Statement } from "../engines/statement.ts";
import { erasedImage } from "./rows.ts";

// Rewrites the old versions in the log when a migration changes their table, so that they read in
// today's shape. migrations/run/ decides which of these a migration needs.
//
// Each goes through the log once, a stretch at a time. Even plain SQL does, because SQLite keeps a
// copy in memory of every page that one statement changes.

/** One version of a document, as the log's JSON has it. */
type LogImage = Record<string, unknown>;

/** Makes a value that `JSON.stringify` writes as exactly this text. TypeScript lacks its type. */
const { rawJSON } = JSON as unknown as { rawJSON(text: string): { rawJSON: string } };

/** A reviver for `JSON.parse` that keeps each number's digits, as a bigint would be rounded. */
const keepDigits = (_key: string, value: unknown, context?: { source: string }): unknown =>
  typeof value === "number" && context ? rawJSON(context.source) : value;

const toImageValue = (value: unknown): unknown =>
  typeof value === "bigint" ? rawJSON(String(value)) : value;

/** A name that no document or field can have, under which dropped data stays in the log. */
const retiredName = (name: string): string => `${name} (dropped)`;

/** Within a stored value each quote is escaped, so in an image this text can only be a key. */
const keyText = (field: string): string => `"${field}":`;

/**
 * Yields SQL conditions that together pick a table's rows in the log. `extras` add to their size.
 */
async function* stretchesOf(tx: Transaction, table: string, extras: string[] = []) {
  const [any] = await tx.values("select 1 from _bothy_log where tbl = ? limit 1", [table]);
  if (!any) return;

  // `|| ''` keeps the engines off the index by table, which would lead them out of the stretch.
  const isOfTable = `tbl || '' = ${quoteText(table)}`;
  const texts = ["before", "after", ...extras.map((extra) => `cast(${extra} as text)`)];
  const bytes = texts.map((text) => `coalesce(octet_length(${text}), 0)`).join(" + ");
  const ranges = keyRanges(tx, "_bothy_log", "seq", `case when ${isOfTable} then ${bytes} end`);
  for await (const range of ranges) yield composeSql`${range} and ${isOfTable}`;
}

async function updateLog(
  tx: Transaction,
  table: string,
  assignments: Statement,
  condition: Statement | string = "true",
): Promise<void> {
  for await (const stretch of stretchesOf(tx, table)) {
    const update = composeSql`update _bothy_log set ${assignments} where ${stretch} and ${condition}`;
    await tx.run(update.sql, update.params);
  }
}

const contains = (image: string, text: string): Statement =>
  composeSql`replace(${image}, ${param(text)}, '') <> ${image}`;

const moveTable = (tx: Transaction, from: string, to: string): Promise<void> =>
  updateLog(tx, from, composeSql`tbl = ${param(to)}`);

function moveField(tx: Transaction, table: string, from: string, to: string): Promise<void> {
  const moved = (image: string): Statement =>
    composeSql`${image} = replace(${image}, ${param(keyText(from))}, ${param(keyText(to))})`;
  const hasField = (image: string): Statement => contains(image, keyText(from));
  const condition = composeSql`(${hasField("before")} or ${hasField("after")})`;
  return updateLog(tx, table, composeSql`${moved("before")}, ${moved("after")}`, condition);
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
  const filled = (image: string): Statement => composeSql`${image} = case
    when ${image} = '${erasedImage}' then ${image}
    when ${contains(image, key)} then replace(${image}, ${param(`${key}null`)}, ${param(key + json)})
    else substr(${image}, 1, length(${image}) - 1) || ${param(`,${key}${json}}`)} end`;
  return updateLog(tx, table, composeSql`${filled("before")}, ${filled("after")}`);
}

/** SQL for what a log row's document has in a column now. */
const currentValueSql = (table: string, column: string): string =>
  `(select t.${quote(column)} from ${quote(table)} t where t.id = _bothy_log.doc)`;

/** SQL for the newest image of a log row's document. */
const newestImageSql = `(select n.after from _bothy_log n
  where n.tbl = _bothy_log.tbl and n.doc = _bothy_log.doc order by n.seq desc limit 1)`;

/**
 * Edits every version of a table's documents, oldest first. `edit` also gets the `extras`, as SQL.
 */
async function editVersions(
  tx: Transaction,
  table: string,
  extras: string[],
  edit: (image: LogImage, extras: unknown[]) => void,
): Promise<void> {
  function edited(json: unknown, values: unknown[]): unknown {
    if (typeof json !== "string" || json === erasedImage) return json;
    const image = JSON.parse(json, keepDigits);
    edit(image, values);
    return JSON.stringify(image);
  }

  for await (const stretch of stretchesOf(tx, table, extras)) {
    const columns = ["seq", "before", "after", ...extras].join(", ");
    const select = composeSql`select ${columns} from _bothy_log where ${stretch}`;
    const rows = await tx.values(select.sql, select.params, true);
    const edits = rows.map(([seq, before, after, ...values]) => {
      const images = [before, after].map((json) => param(edited(json, values)));
      return composeSql`(cast(${param(seq)} as bigint), ${commaSeparated(images)})`;
    });
    // Without the stretch, either engine may read the whole log to find these rows.
    const update = composeSql`with edits (edited, new_before, new_after)
      as (values ${commaSeparated(edits)})
      update _bothy_log set before = new_before, after = new_after
      from edits where edited = seq and ${stretch}`;
    await tx.run(update.sql, update.params);
  }
}

/** Gives each old version that has no value for a field the value that its document has now. */
export const fillInLogFromTable = (tx: Transaction, table: string, field: string): Promise<void> =>
  editVersions(tx, table, [currentValueSql(table, field)], (image, [current]) => {
    image[field] ??= toImageValue(current);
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
): Promise<void> => editVersions(tx, table, [], (image) => convertField(image, field, convert));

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
  const extras = [currentValueSql(table, field), newestImageSql];
  return editVersions(tx, table, extras, (image, [current, newestImage]) => {
    const last = storedIn(JSON.parse(String(newestImage ?? "{}"), keepDigits), field);
    const isAlike = last === undefined || asText(convert(last)) === asText(current);
    convertField(image, field, (stored) => {
      if (isAlike) return convert(stored);
      return stored === last ? current : undefined;
    });
  });
}
