import type pg from "pg";
import type { Dialect, Kind, Transaction } from "../engine.ts";
import { quote, quoteText } from "../sql-text.ts";
import { adaptForPostgres } from "./adapt.ts";
import { alterColumn } from "./alter-column.ts";
import { deleteWithCascade } from "./delete-with-cascade.ts";
import { describe, isLiveColumn, isOurTable } from "./describe.ts";
import { definitionsOf, kindsOfFunctions } from "./functions.ts";
import { logFormat, startLogging, stopLogging } from "./log-triggers.ts";
import { vacuumLog } from "./vacuum-log.ts";

const types: Record<Kind, string> = {
  // Ordered by code point, as on SQLite, whatever the server's locale.
  text: 'text collate "C"',
  int: "bigint",
  float: "double precision",
  boolean: "boolean",
  date: "bigint",
  bigint: "numeric",
  set: "text",
  json: "text",
};

/** Moves each serial column's counter past the ids of rows that were loaded with their own. */
async function advanceSequences(tx: Transaction): Promise<void> {
  const columns = await tx.all<{ tbl: string; name: string; sequence: string | null }>(
    `select t.relname as tbl, attname as name,
       pg_get_serial_sequence(t.oid::regclass::text, attname) as sequence
     from pg_class t join pg_attribute on attrelid = t.oid
     where ${isOurTable} and ${isLiveColumn}`,
  );
  for (const { tbl, name, sequence } of columns) {
    if (!sequence) continue;
    const sql = `select setval(?, max(${quote(name)})) from ${quote(tbl)} where ${quote(name)} > 0`;
    await tx.all(sql, [sequence]);
  }
}

/** Defers every foreign key until the load is finished. */
async function beginLoad(tx: Transaction): Promise<() => Promise<void>> {
  const foreignKeys = await tx.all<{ tbl: string; name: string }>(
    `select t.relname as tbl, conname as name
     from pg_constraint join pg_class t on t.oid = conrelid
     where contype = 'f' and not condeferrable and ${isOurTable}`,
  );
  const makeKeys = (timing: string): string =>
    foreignKeys
      .map(
        ({ tbl, name }) => `alter table ${quote(tbl)} alter constraint ${quote(name)} ${timing};`,
      )
      .join("");

  await tx.script(makeKeys("deferrable initially deferred"));
  return async () => {
    await tx.script(`set constraints all immediate; ${makeKeys("not deferrable")}`);
    await advanceSequences(tx);
  };
}

const notNullViolation = "23502";

export const postgresDialect: Dialect = {
  name: "postgres",
  types,
  logFormat,
  startLogging,
  stopLogging,
  paramOfKind: (kind) => `?::${types[kind]}`,
  definitionsOf,
  fieldOfImage: (image, field, kind) => `(${image}::json ->> ${quoteText(field)})::${types[kind]}`,
  adapt: adaptForPostgres,
  // Given equalities, a planner that has seen few documents would walk the primary key instead.
  seqOfDocument(row, end, seq, condition = "true") {
    const [side, order] = end === "first" ? [">=", "asc"] : ["<=", "desc"];
    return `(select case when e.tbl = ${row}.tbl and e.doc = ${row}.doc then e.seq end
      from _bothy_log e where (e.tbl, e.doc, e.seq) ${side} (${row}.tbl, ${row}.doc, ${seq})
      and (e.tbl <> ${row}.tbl or e.doc <> ${row}.doc or ${condition})
      order by e.tbl ${order}, e.doc ${order}, e.seq ${order} limit 1)`;
  },
  vacuumLog,
  deleteWithCascade,
  kindsOfFunctions,
  describe,
  alterColumn,
  unfilledColumn(failure) {
    // The text is in the server's language. One that names a row is about a write, and not a change
    // to the table.
    const { code, table, column, detail } = (failure.cause ?? {}) as Partial<pg.DatabaseError>;
    return code === notNullViolation && table && column && !detail ? { table, column } : undefined;
  },
  // Postgres has checked them already, at each statement.
  checkReferences() {},
  beginLoad,
};
