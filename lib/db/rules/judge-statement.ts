import type { MaybePromise } from "../../schema/maybe-promise.ts";
import { findDoc, infoOf } from "../documents/doc-info.ts";
import type { Connection, Params } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import { commaSeparated, composeSql, param, type Statement } from "../engines/statement.ts";
import { pastInsideWrite } from "../log/as-of-table.ts";
import { newestSeqIn, tablesChangedAfter } from "../log/last-seq.ts";
import { detoursOf } from "./detours.ts";
import type { Rights } from "./rights.ts";
import type { ListedRule } from "./rule-book.ts";
import {
  explainVerdict,
  forbidden,
  hasRowWithId,
  verdictSql,
  type WriteVerdict,
} from "./verdict.ts";
import { cannotCheck, mayTakeDetour } from "./vet-sql.ts";
import { splitWrite, type WriteForm } from "./write-form.ts";

// Which rows an insert, update or delete writes is known only once it has run. So it runs with one
// more column in its RETURNING, and is then judged. A refusal throws, which undoes the write.

const reportColumn = "_bothy_report";

/** A way to judge the rows of a statement against the data as it was before. */
interface Judgement {
  /** What the statement must return for each row. */
  report: Statement | string;
  verdictOn(reports: unknown[]): Promise<WriteVerdict | undefined>;
}

interface RuledWrite {
  rights: Rights;
  rule: ListedRule;
  form: WriteForm;
  /** It takes sealed parts. */
  connection: Connection;
}

/** On Postgres, a query inside RETURNING sees nothing of its own statement. */
function judgeInReturning({ rights, rule, form }: RuledWrite): Judgement {
  const id = `${form.rowName}.id`;
  const oldTable = rights.book.database.engine.namespace + quote(rule.info.name);
  const verdict = verdictSql(rights, rule, {
    kind: form.kind,
    id,
    oldTable,
    newRow: `(select ${form.rowName}.*)`,
    rowsOf: (condition, source) => condition.rowsOf(source),
  });
  // Postgres refuses a new id only at the commit. Until then, such a row would pass for a new one.
  // An upsert leaves its lock in the `xmax` of a row that it has changed.
  const wasThere = form.kind === "upsert" ? `${form.rowName}.xmax::text <> '0'` : "true";
  const hasNewId = composeSql`${wasThere} and not ${hasRowWithId(`select id from ${oldTable}`, id)}`;
  const report =
    form.kind === "insert"
      ? verdict
      : composeSql`case when ${hasNewId} then 'new id' else ${verdict} end`;
  return {
    report,
    verdictOn: async (reports) => reports.find(Boolean) as WriteVerdict | undefined,
  };
}

/** On SQLite it sees the statement half done. But the log there has each change at once. */
async function judgeFromLog({ rights, rule, form, connection }: RuledWrite): Promise<Judgement> {
  const { engine, sys } = rights.book.database;
  const table = quote(rule.info.name);
  const verdict = verdictSql(rights, rule, {
    kind: form.kind,
    id: "_bothy_written.value",
    oldTable: table,
    newRow: `(select * from ${engine.namespace}${table} where id = _bothy_written.value)`,
    rowsOf: (condition, source) => condition.rowsUnderShadows(source),
  });
  const seqBefore = await newestSeqIn(connection);

  async function verdictOn(ids: unknown[]): Promise<WriteVerdict | undefined> {
    const changed = await tablesChangedAfter(connection, seqBefore);
    const pasts = changed
      .flatMap((name) => findDoc(sys.schema, name) ?? [])
      .flatMap((doc) => pastInsideWrite(engine, infoOf(doc), seqBefore));
    const { sql, params } = composeSql`${pasts.length > 0 ? "with" : ""} ${commaSeparated(pasts)}
      select max(${verdict}) from json_each(${param(JSON.stringify(ids))}) _bothy_written`;
    const [row] = await connection.values(sql, params);
    return (row?.[0] ?? undefined) as WriteVerdict | undefined;
  }
  return { report: "id", verdictOn };
}

/** A condition that keeps an update or a delete to the rows that the visitor can read. */
function readableOnly({ rights, rule, form }: RuledWrite): Statement {
  const readable = rights.condition(rule, "read");
  // The bare condition can use the table's indexes.
  const bare = form.isAlone ? readable.bare() : undefined;
  const table = rights.book.database.engine.namespace + quote(rule.info.name);
  return bare ?? hasRowWithId(readable.rowsOf(table), `${form.rowName}.id`);
}

function withReport(write: RuledWrite, params: Params, report: Statement | string): Statement {
  const [head, where, returning, tail] = splitWrite(write.form, params);
  let filter: Statement | string = "";
  if (write.form.kind === "update" || write.form.kind === "delete") {
    const readable = readableOnly(write);
    const own = write.rights.isFenced
      ? composeSql`case when ${readable} then (${where}) end`
      : where;
    filter = where.sql
      ? composeSql` where ${readable} and (${own})`
      : composeSql` where ${readable}`;
  }
  return composeSql`${head}${filter}
    returning ${returning}${returning.sql && ","} ${report} as ${reportColumn} ${tail}`;
}

/** A connection that takes the report out of each row, and answers as if there had been none. */
function takingReports({ connection, form }: RuledWrite, reports: unknown[]): Connection {
  const [, , returning] = form.clauses;
  async function values(sql: string, params?: Params, wide?: boolean): Promise<unknown[][]> {
    const rows = await connection.values(sql, params, wide);
    for (const row of rows) reports.push(row.pop());
    return rows;
  }
  async function all(sql: string, params?: Params, wide?: boolean): Promise<object[]> {
    const rows = await connection.all(sql, params, wide);
    return rows.map(({ [reportColumn]: report, ...row }) => {
      reports.push(report);
      return row;
    });
  }
  const ifAskedFor = <Row>(rows: Row[]): Row[] => (returning.sql ? rows : []);
  return {
    all: (...args) => all(...args).then(ifAskedFor) as never,
    values: (...args) => values(...args).then(ifAskedFor),
    run: (sql, params) => values(sql, params).then(({ length }) => length),
  };
}

/** Neither way of judging can keep the write from every view or function that a rule may use. */
async function refuseSightOfWrite(write: RuledWrite, sql: string): Promise<void> {
  const { rights, form, connection } = write;
  const { book } = rights;
  for (const { select } of rights.conditions) {
    if (!mayTakeDetour(book, select.sql)) continue;
    const detours = await detoursOf(book.database.engine.dialect, connection, select.sql);
    const found = detours.find((each) => each.seesOwnWrite && each.words.includes(form.table));
    if (!found) continue;
    const problem = `its rule uses ${found.name}, which would see the write. submitTx can be checked`;
    throw cannotCheck(book, sql, problem);
  }
}

/** Runs a write to a document that has a rule, and throws if the rule refuses any of its rows. */
export async function runJudged<T>(
  write: RuledWrite,
  { sql, params }: Statement,
  run: (connection: Connection, statement: Statement) => MaybePromise<T>,
): Promise<T> {
  const { rights, rule, form } = write;
  const isSqlite = rights.book.database.engine.dialect.name === "sqlite";
  const { report, verdictOn } = await (isSqlite ? judgeFromLog : judgeInReturning)(write);
  await refuseSightOfWrite(write, sql);
  const reports: unknown[] = [];
  const result = await run(takingReports(write, reports), withReport(write, params, report));

  const verdict = reports.length > 0 ? await verdictOn(reports) : undefined;
  if (!verdict) return result;
  const { name } = rule.info;
  const verb = form.kind === "upsert" ? "insert" : form.kind;
  const message = `ctx.db.${verb}(${name}): ${explainVerdict(rights, rule, verdict)}`;
  throw forbidden(rights.book, message, { table: name });
}
