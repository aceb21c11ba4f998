import { BothyError } from "../../../schema/error.ts";
import { type Dialect, quote, quoteText, type StoredTable } from "../engine.ts";

const triggerName = (table: string, event: string): string => quote(`_bothy_${event}_${table}`);

// Plain SQL with no function of ours, so that a write from the sqlite3 shell is logged too.
function startLogging(table: string, columns: string[]): string {
  const values = (row: string): string => columns.map((name) => `${row}.${quote(name)}`).join(", ");
  const image = (row: string): string =>
    `json_object(${columns.map((name) => `${quoteText(name)}, ${row}.${quote(name)}`).join(", ")})`;
  const entry = (id: string, before: string, after: string): string =>
    `insert into _bothy_log (time, tbl, doc, before, after)
     values (round((julianday('now') - 2440587.5) * 86400000), ${quoteText(table)}, ${id}, ${before}, ${after});`;
  // A deletion is logged before it happens, which puts a parent ahead of its cascade, as on Postgres.
  return `
    create trigger ${triggerName(table, "insert")} after insert on ${quote(table)}
    begin ${entry("new.id", "null", image("new"))} end;
    create trigger ${triggerName(table, "update")} after update on ${quote(table)}
    when (${values("old")}) is not (${values("new")})
    begin
      select raise(abort, 'The id of a document cannot change') where old.id is not new.id;
      ${entry("new.id", image("old"), image("new"))}
    end;
    create trigger ${triggerName(table, "delete")} before delete on ${quote(table)}
    begin ${entry("old.id", image("old"), "null")} end;`;
}

const types = {
  text: "text",
  int: "integer",
  float: "real",
  boolean: "integer",
  date: "integer",
  // The one type that converts nothing: a value past 64 bits stays text, where `integer` would round it.
  bigint: "blob",
  set: "text",
  json: "text",
};

export const sqliteDialect: Dialect = {
  name: "sqlite",
  types,
  logFormat: [
    `create table _bothy_log (
       seq integer primary key, tx integer, time integer not null, actor text,
       tbl text not null, doc text not null, before text, after text);
     create index _bothy_log_doc on _bothy_log (tbl, doc)`,
  ],
  startLogging,
  stopLogging: (table) =>
    ["insert", "update", "delete"]
      .map((event) => `drop trigger if exists ${triggerName(table, event)};`)
      .join(""),
  fieldOfImage(image, field, kind) {
    const value = `${image} ->> ${quoteText(field)}`;
    return kind === "bigint" ? value : `cast(${value} as ${types[kind]})`;
  },
  async describe(connection) {
    const tables = new Map<string, StoredTable>();
    const columns = await connection.all<{
      tbl: string;
      name: string;
      type: string;
      required: number;
    }>(
      `select t.name as tbl, c.name, lower(c.type) as type, c."notnull" as required
       from sqlite_schema t, pragma_table_info(t.name) c where t.type = 'table' and t.name not glob 'sqlite_*'`,
    );
    for (const { tbl, name, type, required } of columns) {
      const table = tables.get(tbl) ?? { columns: new Map(), indexes: new Set(), logged: false };
      tables.set(tbl, table);
      table.columns.set(name, { type, required: required === 1 });
    }
    const parts = await connection.all<{ tbl: string; name: string; type: string }>(
      "select tbl_name as tbl, name, type from sqlite_schema",
    );
    for (const { tbl, name, type } of parts) {
      const table = tables.get(tbl);
      if (table && type === "index") table.indexes.add(name);
      if (table && type === "trigger" && name.startsWith("_bothy_")) table.logged = true;
    }
    return tables;
  },
  async checkReferences(tx) {
    const [broken] = await tx.all<{ table: string; parent: string }>(
      "select * from pragma_foreign_key_check limit 1",
    );
    if (!broken) return;
    throw new BothyError(
      "E_TX_REF",
      `Rows of ${broken.table} refer to a ${broken.parent} that does not exist.`,
    );
  },
  beginLoad: async (tx) => () => sqliteDialect.checkReferences(tx),
};
