import type { Transaction } from "../engines/engine.ts";
import { keyRanges } from "../engines/key-ranges.ts";
import { quoteText } from "../engines/sql-text.ts";
import { commaSeparated, composeSql, param, type Statement } from "../engines/statement.ts";
import { absentValue, baseIdIn, overridesIn, packedImage, parseWhole } from "./image-text.ts";
import { isPacked, wholeImage, wholeSize } from "./packed-sql.ts";
import { erasedImage } from "./rows.ts";

// Goes through the old versions of one table for rewrite.ts, in the log and in the bases of its
// packed images. What is packed stays so, since the disk may have no room for it whole.
//
// It takes a stretch at a time. Even plain SQL does, because SQLite keeps a copy in memory of every
// page that one statement changes.

/** A table that holds images. Each also has the columns `tbl` and `doc`. */
interface ImageTable {
  name: string;
  key: string;
  images: string[];
}

const log: ImageTable = { name: "_bothy_log", key: "seq", images: ["before", "after"] };
const bases: ImageTable = { name: "_bothy_bases", key: "id", images: ["image"] };

/** One version of a document, as the log's JSON has it. */
export type LogImage = Record<string, unknown>;

/** Makes a value that `JSON.stringify` writes as exactly this text. TypeScript lacks its type. */
export const { rawJSON } = JSON as unknown as { rawJSON(text: string): { rawJSON: string } };

/** A reviver for `JSON.parse` that keeps each number's digits, as a bigint would be rounded. */
const keepDigits = (_key: string, value: unknown, context?: { source?: string }): unknown =>
  typeof value === "number" && context?.source ? rawJSON(context.source) : value;

/** Parses what `wholeImage` gave. */
export const parseImage = (json: string): LogImage => parseWhole(json, keepDigits);

/** A name that no document or field can have, under which dropped data stays in the log. */
export const retiredName = (name: string): string => `${name} (dropped)`;

async function isInLog(tx: Transaction, table: string): Promise<boolean> {
  const rows = await tx.values("select 1 from _bothy_log where tbl = ? limit 1", [table]);
  return rows.length > 0;
}

/** The engine passes over other tables' rows far more quickly than it could hand them to us. */
async function seqBeforeFirstRow(tx: Transaction, table: string): Promise<number> {
  const sql = "select seq - 1 from _bothy_log where tbl || '' = ? order by seq limit (select 1)";
  const [row] = await tx.values(sql, [table]);
  return Number(row?.[0] ?? 0);
}

/** Yields SQL conditions that together pick a table's rows. `extras` add to their size. */
async function* stretchesOf(tx: Transaction, from: ImageTable, table: string, extras: string[]) {
  // `|| ''` keeps the engines off the index by table, which would lead them out of the stretch.
  const isOfTable = `tbl || '' = ${quoteText(table)}`;
  const bytes = [
    ...from.images.map(wholeSize),
    ...extras.map((extra) => `coalesce(octet_length(cast(${extra} as text)), 0)`),
  ].join(" + ");
  const isWanted = `${isOfTable} and ${from.key} > 0`;
  const after = from === log ? await seqBeforeFirstRow(tx, table) : undefined;
  const sizeIfWanted = `case when ${isWanted} then ${bytes} end`;
  const ranges = keyRanges(tx, from.name, from.key, sizeIfWanted, after);
  for await (const range of ranges) yield composeSql`${range} and ${isOfTable}`;
}

/** Updates a table's versions in SQL. `changeOf` gets the columns that hold images. */
export async function updateVersions(
  tx: Transaction,
  table: string,
  changeOf: (images: string[]) => { set: Statement; where?: Statement },
): Promise<void> {
  if (!(await isInLog(tx, table))) return;
  for (const target of [log, bases]) {
    const { set, where = "true" } = changeOf(target.images);
    for await (const stretch of stretchesOf(tx, target, table, [])) {
      const update = composeSql`update ${target.name} set ${set} where ${stretch} and (${where})`;
      await tx.run(update.sql, update.params);
    }
  }
}

/** A change to one field of each version. It may also set the field's retired name. */
interface FieldEdit {
  field: string;
  /** SQL for more values for `edit`, given the SQL for a version's document's id. */
  extras?(doc: string): string[];
  edit(image: LogImage, extras: unknown[]): void;
}

/**
 * A packed image after an edit. It overrides what it did, and with the field also the retired name,
 * since the base's value may have moved there where this one has not.
 */
function repacked(packed: string, field: string, edited: LogImage): string {
  const names = new Set(overridesIn(packed).map(([key]): string => JSON.parse(key)));
  if (names.has(field)) names.add(retiredName(field));
  return packedImage(
    baseIdIn(packed) as number,
    [...names].map((name) => [
      JSON.stringify(name),
      Object.hasOwn(edited, name) ? JSON.stringify(edited[name]) : absentValue,
    ]),
  );
}

/** For each stretch, yields its condition, and rows for `values` with a key and the new images. */
async function* editsOf(tx: Transaction, from: ImageTable, table: string, change: FieldEdit) {
  const extras = change.extras?.(`${from.name}.doc`) ?? [];
  function edited(whole: unknown, packed: unknown, values: unknown[]): unknown {
    if (typeof whole !== "string" || whole === erasedImage) return whole;
    const image = parseImage(whole);
    change.edit(image, values);
    if (typeof packed !== "string") return JSON.stringify(image);
    return repacked(packed, change.field, image);
  }

  const images = from.images.map((image) => `${from.name}.${image}`);
  const columns = [
    from.key,
    ...images.map(wholeImage),
    ...images.map((image) => `case when ${isPacked(image)} then ${image} end`),
    ...extras,
  ].join(", ");
  for await (const stretch of stretchesOf(tx, from, table, extras)) {
    const select = composeSql`select ${columns} from ${from.name} where ${stretch}`;
    const rows = (await tx.values(select.sql, select.params, true)).map(([key, ...values]) => {
      const wholes = values.splice(0, images.length);
      const packeds = values.splice(0, images.length);
      const texts = wholes.map((whole, place) => param(edited(whole, packeds[place], values)));
      return composeSql`(cast(${param(key)} as bigint), ${commaSeparated(texts)})`;
    });
    yield { stretch, rows: commaSeparated(rows) };
  }
}

/** Edits every version of a table's documents in JavaScript. */
export async function editVersions(
  tx: Transaction,
  table: string,
  change: FieldEdit,
): Promise<void> {
  if (!(await isInLog(tx, table))) return;
  const run = async ({ sql, params }: Statement): Promise<number> => tx.run(sql, params);

  // The log's rows are read through the old bases, and a base's extras through the old rows. So
  // the new bases wait under negative ids until the rows are done. Without the stretch, either
  // engine may read a whole table to find the edited rows.
  for await (const { stretch, rows } of editsOf(tx, bases, table, change)) {
    await run(composeSql`with edits (edited, new_image) as (values ${rows})
      insert into _bothy_bases (id, seq, last_seq, tbl, doc, waste, image)
      select -id, seq, last_seq, tbl, doc, waste, new_image from edits, _bothy_bases
      where edited = id and ${stretch}`);
  }
  // Oldest first, so that the extras see a document's newest version as it was.
  for await (const { stretch, rows } of editsOf(tx, log, table, change)) {
    await run(composeSql`with edits (edited, new_before, new_after) as (values ${rows})
      update _bothy_log set before = new_before, after = new_after
      from edits where edited = seq and ${stretch}`);
  }
  for await (const stretch of stretchesOf(tx, bases, table, [])) {
    await run(composeSql`update _bothy_bases
      set image = (select edited.image from _bothy_bases edited where edited.id = -_bothy_bases.id)
      where ${stretch}`);
    await run(composeSql`delete from _bothy_bases
      where id in (select -id from _bothy_bases where ${stretch})`);
  }
}
