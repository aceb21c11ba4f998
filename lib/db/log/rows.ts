import { type AnyDoc, findDoc, infoOf } from "../documents/doc-info.ts";
import type { Field } from "../documents/field.ts";
import { composeSql, param, type Statement } from "../engines/statement.ts";
import type { Database } from "../store/store.ts";
import { isSameImage, parseWhole } from "./image-text.ts";
import { wholeImage, wholeSize } from "./packed-sql.ts";
import type { Change, Tx } from "./tx.ts";

// From the rows of the log's table to transactions. engines/log-table.ts describes the columns.

export interface LogRow {
  seq: number;
  tx: number;
  time: number;
  actor: string | null;
  tbl: string;
  doc: string;
  /** Read the images with `parseWhole`. */
  before: string | null;
  after: string | null;
}

/** What to select for a {@link LogRow}, whose images are whole however they are stored. */
export const logColumns = `seq, coalesce(tx, seq) as tx, time, actor, tbl, doc,
  ${wholeImage("before")} as before, ${wholeImage("after")} as after`;

/** SQL for the size of two images in bytes, once they are whole. */
export const sizeOfImages = (before: string, after: string): string =>
  `${wholeSize(before)} + ${wholeSize(after)}`;

/**
 * Selects the log's rows that meet a condition, from one end. It stops at so many rows, or after
 * the one that brings their size to so many bytes.
 */
export function selectRowsWithin(
  condition: Statement,
  order: "asc" | "desc",
  most: { rows: number; bytes: number },
): Statement {
  return composeSql`select ${logColumns} from _bothy_log where seq in (
    select seq from (
      select seq, sum(bytes) over (order by seq ${order}) - bytes as earlier from (
        select seq, ${sizeOfImages("before", "after")} as bytes from _bothy_log
        where ${condition} order by seq ${order} limit ${param(most.rows)}) sized) summed
    where earlier < ${param(most.bytes)})
    order by seq ${order}`;
}

/** The `before` of the change that erased a document. Its earlier rows have two null images. */
export const erasedImage = "{}";

/** An SQL condition that leaves out the rows of erased documents, and other emptied rows. */
export const holdsVersion = `coalesce(before, after) <> '${erasedImage}'`;

/** A reviver for `JSON.parse` that keeps an integer past 2^53 as its digits, and so exact. */
function keepWideIntegers(_key: string, value: unknown, context?: { source?: string }): unknown {
  const isRounded = typeof value === "number" && !Number.isSafeInteger(value);
  // Arithmetic on Postgres can leave a whole number with zeros after its point.
  return (isRounded && /^(-?\d+)(\.0+)?$/.exec(context?.source ?? "")?.[1]) || value;
}

/** One field's value in an old version. Undefined leaves the field out. */
function decodeField(field: Field, stored: unknown): unknown {
  if (stored === undefined || stored === null) {
    // The version may be from before the field was added, or before it became required.
    const isFromBefore = stored === undefined || field.required;
    if (isFromBefore && field.initial) return field.initial();
    return field.required ? undefined : field.absent;
  }
  try {
    // Release 0.1.0 logged text from SQLite's JSON functions as the JSON that it held.
    return field.decode(typeof stored === "object" ? JSON.stringify(stored) : stored);
  } catch {
    // The field had another type when this was written.
    return stored;
  }
}

/** A document from an image. One whose type is no longer in the schema is left as plain JSON. */
function decodeImage(table: AnyDoc | undefined, id: string, json: string | null): Change["before"] {
  if (json === null) return undefined;
  if (json === erasedImage) return { id };
  if (!table) return parseWhole(json);

  const { fields, wide } = infoOf(table);
  const image = parseWhole(json, wide ? keepWideIntegers : undefined);
  const doc: Record<string, unknown> = {};
  for (const field of fields) {
    const value = decodeField(field, image[field.name]);
    if (value !== undefined) doc[field.name] = value;
  }
  return doc;
}

/** What one transaction's rows for one document add up to. Undefined if they cancel out. */
function netChange({ sys }: Database, rows: LogRow[]): Change | undefined {
  const { tbl, doc, before } = rows[0] as LogRow;
  const { after } = rows.at(-1) as LogRow;
  const wasErased = after === null && rows.some((row) => row.before === erasedImage);
  if (isSameImage(before, after) && !wasErased) return undefined;

  const table = findDoc(sys.schema, tbl);
  return {
    table: tbl,
    id: doc,
    before: decodeImage(table, doc, wasErased ? erasedImage : before),
    after: decodeImage(table, doc, after),
  };
}

/** Gathers rows, oldest first, into transactions that have one change for each document. */
export function transactionsOf(database: Database, rows: LogRow[]): Tx[] {
  const rowsByTx = Map.groupBy(rows, (row) => row.tx);
  return [...rowsByTx].map(([id, txRows]) => {
    const changes: Change[] = [];
    for (const docRows of Map.groupBy(txRows, (row) => `${row.tbl} ${row.doc}`).values()) {
      const change = netChange(database, docRows);
      if (change) changes.push(change);
    }
    const { time, actor } = txRows[0] as LogRow;
    return { id, time: new Date(time), actor: actor ?? undefined, changes };
  });
}
