import type { Connection, Dialect, Kind, StoredTables, Transaction } from "../engine.ts";
import { quote, quoteText } from "../sql-text.ts";
import { logFormat, logTrigger, startLogging, stopLogging } from "./log-triggers.ts";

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

/** Conditions on the catalog: `pg_class t` is a table of our schema; a column is in use. */
const isOurTable =
  "t.relnamespace = quote_ident(current_schema())::regnamespace and t.relkind = 'r'";
const isLiveColumn = "attnum > 0 and not attisdropped";

async function describe(connection: Connection): Promise<StoredTables> {
  const rows = await connection.all<{
    name: string;
    /** Null for a table with no columns. */
    columns: [name: string, type: string, required: boolean][] | null;
    indexes: string[];
    logged: boolean;
  }>(
    `select t.relname as name,
       (select json_agg(
          json_build_array(attname, format_type(atttypid, null), attnotnull) order by attnum)
        from pg_attribute where attrelid = t.oid and ${isLiveColumn}) as columns,
       array(select i.relname::text from pg_index join pg_class i on i.oid = indexrelid
             where indrelid = t.oid) as indexes,
       exists (select from pg_trigger where tgrelid = t.oid and tgname = '${logTrigger}') as logged
     from pg_class t where ${isOurTable}`,
  );

  const tables: StoredTables = new Map();
  for (const { name, columns, indexes, logged } of rows) {
    tables.set(name, {
      columns: new Map(columns?.map(([column, type, required]) => [column, { type, required }])),
      indexes: new Set(indexes),
      logged,
    });
  }
  return tables;
}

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
    await tx.all(`select setval(?, max(${quote(name)})) from ${quote(tbl)}`, [sequence]);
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

const notNullFailure = /column "(\w+)" of relation "(\w+)" contains null/;

export const postgresDialect: Dialect = {
  name: "postgres",
  types,
  logFormat,
  startLogging,
  stopLogging,
  fieldOfImage: (image, field, kind) => `(${image}::json ->> ${quoteText(field)})::${types[kind]}`,
  describe,
  unfilledColumn(failure) {
    const [, column, table] = notNullFailure.exec(failure.message) ?? [];
    return table && column ? { table, column } : undefined;
  },
  // Postgres has checked them already, at each statement.
  checkReferences() {},
  beginLoad,
};
