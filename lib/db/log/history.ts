import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";
import { type AnyDoc, infoOf } from "../documents/doc-info.ts";
import type { Doc } from "../documents/doc-types.ts";
import { isStorableText } from "../documents/field.ts";
import { composeSql, param, type Statement } from "../engines/statement.ts";
import { query } from "../store/sql.ts";
import { outsideAnyScope, storeOf } from "../store/store.ts";
import { historyOffError } from "./horizon.ts";
import { holdsVersion, type LogRow, logColumns, transactionsOf } from "./rows.ts";

/** A document as one transaction left it. */
export interface Version<D> {
  txId: number;
  time: Date;
  actor: string | undefined;
  /** Undefined where the transaction deleted it. */
  doc: D | undefined;
}

const rowCountGrowth = 4;

/**
 * Selects a document's newest `count` rows in the log, and the rest of the oldest's transaction.
 */
function selectNewestRows(table: string, id: string, upToTxId: number, count: number): Statement {
  const ofDocument = composeSql`from _bothy_log where tbl = ${param(table)} and doc = ${param(id)}
    and coalesce(tx, seq) <= ${param(upToTxId)} and ${holdsVersion}`;
  return composeSql`select ${logColumns} ${ofDocument}
    and seq >= (select min(tx) from (
      select coalesce(tx, seq) as tx ${ofDocument} order by seq desc limit ${param(count)}) newest)
    order by seq`;
}

/** A document's committed versions, oldest first. With `limit`, only the newest so many. */
export async function history<T extends AnyDoc>(
  ctx: Ctx,
  table: T,
  id: string,
  { limit = Number.MAX_SAFE_INTEGER }: { limit?: number } = {},
): Promise<Version<Doc<T>>[]> {
  const { database, past, reads } = storeOf(ctx);
  const info = infoOf(table);
  if (!info.history) throw historyOffError(info.name);
  reads?.add(info.name);
  if (!(Number.isSafeInteger(limit) && limit >= 0)) {
    const message = `history: limit must be a whole number, not ${limit}.`;
    throw new BothyError("E_HISTORY_INVALID", message);
  }
  if (typeof id !== "string" || !isStorableText(id)) return [];
  const upToTxId = (await past?.txId()) ?? Number.MAX_SAFE_INTEGER;

  // One version may take several rows, and some rows cancel out. So `limit` rows may hold too few
  // versions, and then more rows are read.
  let rowCount = limit;
  while (true) {
    const { sql, params } = selectNewestRows(info.name, id, upToTxId, rowCount);
    const rows = await query<LogRow>(outsideAnyScope(database), sql, params);
    const versions = transactionsOf(database, rows).flatMap(({ id: txId, time, actor, changes }) =>
      changes.map(({ after }) => ({ txId, time, actor, doc: after as Doc<T> | undefined })),
    );
    if (versions.length >= limit || rows.length < rowCount) return versions.slice(-limit);
    rowCount = Math.min(rowCount * rowCountGrowth, Number.MAX_SAFE_INTEGER);
  }
}
