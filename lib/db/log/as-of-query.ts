import type { DocInfo } from "../documents/doc-info.ts";
import { quote } from "../engines/sql-text.ts";
import { parseSql, wordAt } from "../engines/sql-tree.ts";
import { commaSeparated, composeSql, type Statement } from "../engines/statement.ts";
import { type Database, docsNamedIn, longReaderOf, readerOf } from "../store/store.ts";
import { widenGroups } from "./as-of-group-by.ts";
import { type Moment, pastFromIndex, pastFromLogEnd, pastOfIds } from "./as-of-table.ts";
import { historyOffError } from "./horizon.ts";
import { idsAskedFor } from "./ids-asked-for.ts";
import { newestSeqIn } from "./last-seq.ts";
import { hasFewerRows } from "./table-rows.ts";

// Makes any query see the past, by putting a `with` clause in front of it. The clause has the same
// name as a document's table, and so takes its place in the query:
//
//   with "user" as (the rows that it had then) select … from "user"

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

/** A query's text up to the end of its opening `with` or `with recursive`, or else "". */
function leadingWith(sql: string): string {
  const nodes = /\bwith\b/i.test(sql) ? parseSql(sql) : [];
  if (wordAt(nodes, 0) !== "with") return "";
  const keywords = nodes.slice(0, wordAt(nodes, 1) === "recursive" ? 2 : 1);
  return keywords.map(({ space, text }) => space + text).join("");
}

function withTables(tables: Statement[], { sql, params }: Statement): Statement {
  const list = commaSeparated(tables);
  // A query has only one `with`, so where it has its own, our tables join that list.
  const ownWith = leadingWith(sql);
  if (!ownWith) return composeSql`with ${list} ${{ sql, params }}`;
  return composeSql`${ownWith} ${list}, ${{ sql: sql.slice(ownWith.length), params }}`;
}

/** The same query, on the documents as they were at a moment. */
export async function queryAsOf(
  database: Database,
  moment: Moment,
  statement: Statement,
): Promise<Statement & { mayBeLong?: boolean }> {
  const docs = docsNamedIn(database, statement.sql);
  const withoutPast = docs.find(({ name, history }) => !history && readsTable(statement.sql, name));
  if (withoutPast) throw historyOffError(withoutPast.name);

  const tables: Statement[] = [];
  let mayBeLong = false;
  for (const info of docs) {
    const ids = idsAskedFor(statement, info, docs);
    if (ids?.length === 0) continue;
    mayBeLong ||= !ids;
    const rows = ids
      ? pastOfIds(database.engine, info, moment, ids)
      : await wholePast(database, info, moment, statement.sql);
    tables.push(composeSql`${quote(info.name)} as not materialized (${rows})`);
  }
  if (tables.length === 0) return statement;
  const widened = { ...statement, sql: widenGroups(statement.sql, docs) };
  return { ...withTables(tables, widened), mayBeLong };
}
