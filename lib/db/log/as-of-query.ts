import type { DocInfo } from "../documents/doc-info.ts";
import { defaultSql, type Field } from "../documents/field.ts";
import type { Dialect, Engine } from "../engines/engine.ts";
import { quote, quoteText } from "../engines/sql-text.ts";
import { parseSql, wordAt } from "../engines/sql-tree.ts";
import { commaSeparated, composeSql, param, type Statement } from "../engines/statement.ts";
import { type Database, docsNamedIn } from "../store/store.ts";
import { widenGroups } from "./as-of-group-by.ts";
import { historyOffError } from "./horizon.ts";
import { erasedImage } from "./rows.ts";

// Makes any query see the past, by putting a `with` clause in front of it. The clause has the same
// name as a document's table, and so takes its place in the query:
//
//   with "user" as (the rows that it had then) select … from "user"

/** SQL for a field's value in the log's row `l`, as it was before that change. */
function valueBeforeChange(dialect: Dialect, field: Field): string {
  if (field.name === "id") return "l.doc";
  const value = dialect.fieldOfImage("l.before", field.name, field.kind);
  const initial = defaultSql(field);
  if (initial === undefined) return value;

  // A version from before the field was added gets its default. In an optional field, that must be
  // told from a real null, by whether the image has the key at all.
  if (field.required) return `coalesce(${value}, ${initial})`;
  const lacksKey = `replace(l.before, ${quoteText(`"${field.name}":`)}, '') = l.before`;
  return `case when ${lacksKey} then ${initial} else ${value} end`;
}

/**
 * A table as it was just after a transaction. That is the rows which have not changed since, and
 * for each of the others, the `before` of its first later change.
 */
function tableAsOf({ dialect, namespace }: Engine, info: DocInfo, txId: number): Statement {
  const table = quote(info.name);
  const values = info.fields.map((field) => valueBeforeChange(dialect, field)).join(", ");
  // The test of `seq` follows from that of the id, but it can use the index.
  const isLaterChange = (row: string): Statement =>
    composeSql`${row}.tbl = ${quoteText(info.name)} and ${row}.seq > ${param(txId)}
      and coalesce(${row}.tx, ${row}.seq) > ${param(txId)}`;

  return composeSql`${table} as not materialized (
    select ${info.columns} from ${namespace}${table} t
    where not exists (select 1 from _bothy_log l where l.doc = t.id and ${isLaterChange("l")})
    union all
    select ${values} from _bothy_log l
    where ${isLaterChange("l")} and l.before <> '${erasedImage}'
    and not exists (select 1 from _bothy_log e
      where e.doc = l.doc and ${isLaterChange("e")} and e.seq < l.seq))`;
}

const readsTable = (sql: string, name: string): boolean =>
  new RegExp(`(from|join)\\s+"?${name}\\b`, "i").test(sql);

/** A query's text up to the end of its opening `with` or `with recursive`, or else "". */
function leadingWith(sql: string): string {
  const nodes = /\bwith\b/i.test(sql) ? parseSql(sql) : [];
  if (wordAt(nodes, 0) !== "with") return "";
  const keywords = nodes.slice(0, wordAt(nodes, 1) === "recursive" ? 2 : 1);
  return keywords.map(({ space, text }) => space + text).join("");
}

/** The same query, on the documents as they were just after a transaction. */
export function queryAsOf(database: Database, txId: number, statement: Statement): Statement {
  const docs = docsNamedIn(database, statement.sql);
  const withoutPast = docs.find(({ name, history }) => !history && readsTable(statement.sql, name));
  if (withoutPast) throw historyOffError(withoutPast.name);
  if (docs.length === 0) return statement;

  const tables = commaSeparated(docs.map((info) => tableAsOf(database.engine, info, txId)));
  const sql = widenGroups(statement.sql, docs);
  const { params } = statement;
  // A query has only one `with`, so where it has its own, our tables join that list.
  const ownWith = leadingWith(sql);
  if (!ownWith) return composeSql`with ${tables} ${{ sql, params }}`;
  return composeSql`${ownWith} ${tables}, ${{ sql: sql.slice(ownWith.length), params }}`;
}
