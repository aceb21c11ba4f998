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

const txCountGrowth = 4;

/**
 * Selects a document's rows in the newest `count` transactions that have any. Of each it takes only
 * the first and the last, since one transaction may change a document any number of times.
 */
function selectNewestRows(table: string, id: string, upToTxId: number, count: number): Statement {
  const ofDocument = composeSql`from _bothy_log where tbl = ${param(table)} and doc = ${param(id)}
    and coalesce(tx, seq) <= ${param(upToTxId)} and ${holdsVersion}`;
  const lastRowBefore = (seq: string): Statement =>
    composeSql`(select seq ${ofDocument} and seq < ${seq} order by seq desc limit 1)`;
  const txOf = (seq: string): string =>
    `(select coalesce(tx, seq) from _bothy_log where seq = ${seq})`;

  return composeSql`with recursive ends (last_seq, place) as (
      select ${lastRowBefore(String(Number.MAX_SAFE_INTEGER))}, 1
      union all
      select ${lastRowBefore(txOf("ends.last_seq"))}, place + 1
      from ends where last_seq is not null and place < cast(${param(count)} as bigint))
    select ${logColumns} from _bothy_log where seq in (
      select last_seq from ends
      union all
      select (select seq ${ofDocument} and seq >= ${txOf("ends.last_seq")} order by seq limit 1)
      from ends)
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
  if (!(Number.isSafeInteger(limit) && limit >= 0)) {
    const message = `history: limit must be a whole number, not ${limit}.`;
    throw new BothyError("E_HISTORY_INVALID", message);
  }
  if (typeof id !== "string" || !isStorableText(id)) return [];
  reads?.noteLogRead(info.name, id);
  const upToTxId = (await past?.txId()) ?? Number.MAX_SAFE_INTEGER;

  if (limit === 0) return [];

  // A transaction whose rows cancel out has no version. So `limit` transactions may hold too few
  // versions, and then more are read.
  let txCount = limit;
  while (true) {
    const { sql, params } = selectNewestRows(info.name, id, upToTxId, txCount);
    const txs = transactionsOf(
      database,
      await query<LogRow>(outsideAnyScope(database), sql, params),
    );
    const versions = txs.flatMap(({ id: txId, time, actor, changes }) =>
      changes.map(({ after }) => ({ txId, time, actor, doc: after as Doc<T> | undefined })),
    );
    if (versions.length >= limit || txs.length < txCount) return versions.slice(-limit);
    txCount = Math.min(txCount * txCountGrowth, Number.MAX_SAFE_INTEGER);
  }
}
