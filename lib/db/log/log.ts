import { type AnyDoc, type Doc, findDoc, infoOf } from "../documents/doc.ts";
import type { Field } from "../documents/field.ts";
import { newestTxIdIn } from "../engines/log-table.ts";
import { type HasStore, query } from "../store/sql.ts";
import { type Database, readerOf, storeOf } from "../store/store.ts";
import { tailOf } from "../store/tail.ts";

// The log is one table with a row for each change, in commit order. A transaction's id is the `seq` of its first row.
// `tx` is null in a row that another program wrote to SQLite, and such a row is a transaction by itself.

/** What a transaction did to one document. */
export interface Change<D = Record<string, unknown>> {
  table: string;
  id: string;
  /** Undefined where the document was created. Only `{ id }` where it was erased. */
  before: D | undefined;
  /** Undefined where the document was deleted. */
  after: D | undefined;
}

/** A committed transaction. */
export interface Tx {
  /** Ids rise in commit order, but are not consecutive. */
  id: number;
  time: Date;
  /** The id of the user who made it, where that is known. */
  actor: string | undefined;
  changes: Change[];
}

/**
 * A transaction's changes to one type of document, typed.
 *
 * @example for (const { before, after } of changesTo(tx, user)) if (!before && after) greet(after.email);
 */
export function changesTo<T extends AnyDoc>(tx: Pick<Tx, "changes">, table: T): Change<Doc<T>>[] {
  const { name } = infoOf(table);
  return tx.changes.filter((change) => change.table === name) as Change<Doc<T>>[];
}

export interface LogRow {
  seq: number;
  tx: number;
  time: number;
  actor: string | null;
  tbl: string;
  doc: string;
  before: string | null;
  after: string | null;
}

export const logColumns = "seq, coalesce(tx, seq) as tx, time, actor, tbl, doc, before, after";

/** The `before` of the change that erased a document. */
export const erasedImage = "{}";

const keepDigits = (_key: string, value: unknown, context?: { source?: string }): unknown =>
  typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source ?? "")
    ? context?.source
    : value;

function decodeOld(field: Field, stored: unknown): unknown {
  try {
    return field.decode(stored);
  } catch {
    // The field had another type when this was written.
    return stored;
  }
}

function decodeImage(table: AnyDoc | undefined, id: string, text: string | null): Change["before"] {
  if (text === null) return undefined;
  if (text === erasedImage) return { id };
  const info = table && infoOf(table);
  const image: Record<string, unknown> = JSON.parse(text, info?.wide ? keepDigits : undefined);
  if (!info) return image;
  const row: Record<string, unknown> = {};
  for (const field of info.fields) {
    const stored = image[field.name];
    const gained = stored === undefined || (stored === null && field.required);
    const absent = field.required ? undefined : field.absent;
    const value = stored === undefined || stored === null ? absent : decodeOld(field, stored);
    const filled = gained && field.initial ? field.initial() : value;
    if (filled !== undefined) row[field.name] = filled;
  }
  return row;
}

/** Gathers rows, oldest first, into transactions with one net change for each document. */
export function transactionsOf({ sys }: Database, rows: LogRow[]): Tx[] {
  return [...Map.groupBy(rows, (row) => row.tx)].map(([id, own]) => {
    const changes: Change[] = [];
    for (const steps of Map.groupBy(own, (row) => `${row.tbl} ${row.doc}`).values()) {
      const { tbl, doc, before } = steps[0] as LogRow;
      const { after } = steps.at(-1) as LogRow;
      const erased = steps.some((step) => step.before === erasedImage) && after === null;
      if (before === after && !erased) continue;
      const table = findDoc(sys.schema, tbl);
      changes.push({
        table: tbl,
        id: doc,
        before: decodeImage(table, doc, erased ? erasedImage : before),
        after: decodeImage(table, doc, after),
      });
    }
    const { time, actor } = own[0] as LogRow;
    return { id, time: new Date(time), actor: actor ?? undefined, changes };
  });
}

const hasChanges = (tx: Tx): boolean => tx.changes.length > 0;

/** The id of the last transaction, or 0. */
export const newestTxId = async (ctx: HasStore): Promise<number> =>
  newestTxIdIn(readerOf(storeOf(ctx)));

/** Up to `limit` whole transactions, also those that came to nothing or have been erased. */
async function readAfter(ctx: HasStore, afterId: number, limit: number): Promise<Tx[]> {
  const rows = await query<LogRow>(
    ctx,
    `select ${logColumns} from _bothy_log
     where seq >= (select seq from _bothy_log where seq > ? and coalesce(tx, seq) > ? order by seq limit 1)
     order by seq limit ?`,
    [afterId, afterId, limit],
  );
  // The limit may have cut the last transaction short.
  for (let full = rows.length === limit, size = 16; full; size = Math.min(size * 4, 10_000)) {
    const { seq, tx } = rows.at(-1) as LogRow;
    const sql = `select ${logColumns} from _bothy_log where seq > ? order by seq limit ?`;
    const rest = (await query<LogRow>(ctx, sql, [seq, size])).filter((row) => row.tx === tx);
    rows.push(...rest);
    full = rest.length === size;
  }
  return transactionsOf(storeOf(ctx).database, rows);
}

/** Some of the transactions after an id, at most `limit`, in commit order. None only when there are none. */
export async function readLog(ctx: HasStore, afterId: number, limit = 100): Promise<Tx[]> {
  for (let position = afterId; ; ) {
    const txs = await readAfter(ctx, position, limit);
    if (txs.length === 0 || txs.some(hasChanges)) return txs.filter(hasChanges);
    position = (txs.at(-1) as Tx).id;
  }
}

/** A page of the log, newest first. A transaction with more than `maxChanges` rows is cut short. */
export async function readLogBackwards(
  ctx: HasStore,
  { before = Number.MAX_SAFE_INTEGER, limit = 20, maxChanges = 50 } = {},
): Promise<(Tx & { truncated: boolean })[]> {
  const page: (Tx & { truncated: boolean })[] = [];
  for (let below = before; page.length < limit; ) {
    const [last] = await query<LogRow>(
      ctx,
      "select seq, coalesce(tx, seq) as tx from _bothy_log where seq < ? order by seq desc limit 1",
      [below],
    );
    if (!last) break;
    const sql = `select ${logColumns} from _bothy_log where seq between ? and ? order by seq limit ?`;
    const rows = await query<LogRow>(ctx, sql, [last.tx, last.seq, maxChanges]);
    const [tx] = transactionsOf(storeOf(ctx).database, rows);
    if (tx && hasChanges(tx)) page.push({ ...tx, truncated: rows.at(-1)?.seq !== last.seq });
    below = last.tx;
  }
  return page;
}

const commits = tailOf<Tx>((database) => ({
  name: "the log",
  newest: async () => newestTxIdIn(database.engine.reader),
  after: (id) => readAfter({ store: { database } }, id, 500),
}));

/** Calls `listener` with each transaction, from any process, that commits once this has resolved. It is not awaited. */
export const followLog = (ctx: HasStore, listener: (tx: Tx) => unknown): Promise<() => void> =>
  commits(storeOf(ctx).database).subscribe((tx) => hasChanges(tx) && listener(tx));

/** Resolves once this process's followers have been given all that was committed before the call. */
export const logCaughtUp = (ctx: HasStore): Promise<void> =>
  commits(storeOf(ctx).database).caughtUp();
