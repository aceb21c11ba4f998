import type { DocInfo } from "../documents/doc-info.ts";
import type { Engine } from "../engines/engine.ts";
import { composeSql, type Statement } from "../engines/statement.ts";
import { type Shadow, withShadows } from "../queries/shadow-tables.ts";
import type { ReadLimit, ReadLimits } from "../store/access.ts";
import { type Database, docsNamedIn, longReaderOf, readerOf } from "../store/store.ts";
import {
  latestVersion,
  type Moment,
  pastFromIndex,
  pastFromLogEnd,
  pastOfIds,
} from "./as-of-table.ts";
import { historyOffError } from "./horizon.ts";
import { idsAskedFor } from "./ids-asked-for.ts";
import { newestSeqIn } from "./last-seq.ts";
import { hasFewerRows } from "./table-rows.ts";

// Makes any query see the past, by putting each table's past in the table's place.

/** So few of the log's rows are quick to read, whatever the query needs of them. */
const fewRows = 1000;
/** With more, Postgres might not keep their ids in memory, and would read them for each row. */
const manyRows = 1_000_000;

/** Whether the engine may be able to find a query's rows by their ids, as in a join. */
const mayGoById = (sql: string): boolean =>
  /\bid"?\s*([=<>]|in\b|between\b)|([=<>]|order by|using)[\s(]*("?\w+"?\.)?"?id\b/i.test(sql);

/** A table's past for any query. The choice here changes only how long the query takes. */
async function wholePast(
  database: Database,
  info: DocInfo,
  moment: Moment,
  sql: string,
): Promise<Statement> {
  const lastSeq = await moment.lastSeq();
  const rowsSince = (await newestSeqIn(readerOf({ database }))) - lastSeq;
  const isIndexQuicker =
    rowsSince > fewRows &&
    (rowsSince > manyRows ||
      mayGoById(sql) ||
      (await hasFewerRows(longReaderOf(database), info.name, rowsSince)));
  return (isIndexQuicker ? pastFromIndex : pastFromLogEnd)(database.engine, info, lastSeq);
}

const readsTable = (sql: string, name: string): boolean =>
  new RegExp(`((from|join)\\s+|\\bonly[\\s(]+)"?${name}\\b`, "i").test(sql);

/**
 * The versions among `rows` that a visitor may see. Today's rights must allow both that version and
 * the document's latest, so that a document which is hidden now has no past either.
 */
export function readablePast(
  engine: Engine,
  info: DocInfo,
  limit: ReadLimit,
  rows: Statement,
): Statement {
  const latest = `(${latestVersion(engine, info, "_bothy_past.id")})`;
  return composeSql`select * from (${limit.rowsOf(composeSql`(${rows})`)}) _bothy_past
    where exists (${limit.rowsOf(latest)})`;
}

/** The same query, on the documents as they were at a moment. */
export async function queryAsOf(
  database: Database,
  moment: Moment,
  statement: Statement,
  limits?: ReadLimits,
): Promise<Statement & { mayBeLong?: boolean }> {
  const docs = docsNamedIn(database, statement.sql);
  const withoutPast = docs.find(({ name, history }) => !history && readsTable(statement.sql, name));
  if (withoutPast) throw historyOffError(withoutPast.name);

  const tables: Shadow[] = [];
  let mayBeLong = false;
  for (const info of docs) {
    const ids = idsAskedFor(statement, info, docs);
    if (ids?.length === 0) continue;
    mayBeLong ||= !ids;
    const rows = ids
      ? pastOfIds(database.engine, info, moment, ids)
      : await wholePast(database, info, moment, statement.sql);
    const limit = limits?.byDoc.get(info);
    const readable = limit && limits?.finish(readablePast(database.engine, info, limit, rows));
    tables.push([info, readable ?? rows]);
  }
  if (tables.length === 0) return statement;
  return { ...withShadows(tables, statement, database.engine.dialect.name), mayBeLong };
}
