import { BothyError } from "../../../schema/error.ts";
import type { Connection, Dialect, Kind, StoredTables, Transaction } from "../engine.ts";
import { quoteText } from "../sql-text.ts";
import { isLogTrigger, logFormat, startLogging, stopLogging } from "./log-triggers.ts";

const types: Record<Kind, string> = {
  text: "text",
  int: "integer",
  float: "real",
  boolean: "integer",
  date: "integer",
  // `blob` is the one type that converts nothing. A value past 64 bits stays text in it, where an
  // `integer` column would round the value.
  bigint: "blob",
  set: "text",
  json: "text",
};

async function describe(connection: Connection): Promise<StoredTables> {
  const tables: StoredTables = new Map();
  const columns = await connection.all<{
    tbl: string;
    name: string;
    type: string;
    required: number;
  }>(
    `select t.name as tbl, c.name, lower(c.type) as type, c."notnull" as required
     from sqlite_schema t, pragma_table_info(t.name) c
     where t.type = 'table' and t.name not glob 'sqlite_*'`,
  );
  for (const { tbl, name, type, required } of columns) {
    const table = tables.get(tbl) ?? { columns: new Map(), indexes: new Set(), logged: false };
    tables.set(tbl, table);
    table.columns.set(name, { type, required: required === 1 });
  }

  const objects = await connection.all<{ tbl: string; name: string; type: string }>(
    "select tbl_name as tbl, name, type from sqlite_schema",
  );
  for (const { tbl, name, type } of objects) {
    const table = tables.get(tbl);
    if (table && type === "index") table.indexes.add(name);
    if (table && type === "trigger" && isLogTrigger(name)) table.logged = true;
  }
  return tables;
}

async function checkReferences(tx: Transaction): Promise<void> {
  const [broken] = await tx.all<{ table: string; parent: string }>(
    "select * from pragma_foreign_key_check limit 1",
  );
  if (!broken) return;
  const message = `Rows of ${broken.table} refer to a ${broken.parent} that does not exist.`;
  throw new BothyError("E_TX_REF", message);
}

/** The field with its column's affinity, and otherwise just as the table held it. */
function fieldOfImage(image: string, field: string, kind: Kind): string {
  const value = `${image} ->> ${quoteText(field)}`;
  const type = types[kind];
  // A cast to `blob` would turn a number into the bytes of its digits.
  if (type === "blob") return value;
  if (type === "text") return `cast(${value} as text)`;
  // Plain SQL can leave 1.5 or 'abc' in an integer column, which a cast would change. The second
  // select is never reached, and only gives the whole its affinity.
  const asStored =
    type === "real" ? `iif(typeof(${value}) = 'integer', 1.0 * (${value}), ${value})` : value;
  return `(select ${asStored} union all select cast(null as ${type}))`;
}

/** A migration changes a column by copying its table's rows into a table named `__new_…`. */
const notNullFailure = /NOT NULL constraint failed: (?:__new_)?(\w+)\.(\w+)/;

export const sqliteDialect: Dialect = {
  name: "sqlite",
  types,
  logFormat,
  startLogging,
  stopLogging,
  fieldOfImage,
  describe,
  unfilledColumn(failure) {
    const [, table, column] = notNullFailure.exec(failure.message) ?? [];
    return table && column ? { table, column } : undefined;
  },
  checkReferences,
  // Foreign keys are off in a schema transaction, so there is only the check at the end.
  beginLoad: async (tx) => () => checkReferences(tx),
};
