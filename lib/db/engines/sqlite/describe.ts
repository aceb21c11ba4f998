import type { Connection, Dialect } from "../engine.ts";
import type { StoredTable, StoredTables } from "../stored-tables.ts";
import { isLogTrigger } from "./log-triggers.ts";

/** `t` is one of the tables to describe. Its parameter is a table's name, or null for all. */
const isWanted = "t.type = 'table' and t.name not glob 'sqlite_*' and t.name = coalesce(?, t.name)";

const selectColumns = `
  select t.name, c.name, lower(c.type), c."notnull", c.pk, c.dflt_value
  from sqlite_schema t, pragma_table_info(t.name) c where ${isWanted}`;
type ColumnRow = [string, string, string, number, number, string | null];

const selectRefs = `
  select t.name, k."from", k."table", lower(k.on_delete)
  from sqlite_schema t, pragma_foreign_key_list(t.name) k where ${isWanted}
  group by t.name, k.id having count(*) = 1`;
type RefRow = [string, string, string, string];

const selectIndexes = `
  select t.name, i.name, i."unique", iif(i.partial or count(c.name) < count(*), '[]',
    json_group_array(c.name order by c.seqno))
  from sqlite_schema t, pragma_index_list(t.name) i, pragma_index_info(i.name) c
  where ${isWanted} and i.origin = 'c' group by t.name, i.name`;
type IndexRow = [string, string, number, string];

const selectTriggers = "select tbl_name, name from sqlite_schema where type = 'trigger'";

export async function describe(connection: Connection, only?: string): Promise<StoredTables> {
  const tables: StoredTables = new Map();
  const select = async <Row>(sql: string): Promise<Row[]> =>
    (await connection.values(sql, [only ?? null])) as Row[];

  for (const row of await select<ColumnRow>(selectColumns)) {
    const [tableName, name, type, notNull, placeInKey, defaultSql] = row;
    const empty: StoredTable = { columns: new Map(), indexes: new Map(), logged: false };
    const table = tables.get(tableName) ?? empty;
    tables.set(tableName, table);
    table.columns.set(name, {
      type,
      required: notNull === 1,
      isPrimaryKey: placeInKey > 0,
      default: defaultSql ?? undefined,
    });
  }
  for (const [tableName, name, table, onDelete] of await select<RefRow>(selectRefs)) {
    const column = tables.get(tableName)?.columns.get(name);
    if (column) column.ref = { table, onDelete };
  }
  for (const [tableName, name, unique, columns] of await select<IndexRow>(selectIndexes)) {
    const index = { columns: JSON.parse(columns), unique: unique === 1 };
    tables.get(tableName)?.indexes.set(name, index);
  }
  for (const [tableName, name] of await connection.values(selectTriggers)) {
    const table = tables.get(String(tableName));
    if (table && isLogTrigger(String(name))) table.logged = true;
  }
  return tables;
}

// Views and virtual tables are what has no page of its own.
const selectDefinitions = `select name, sql from sqlite_schema
  where type in ('view', 'table') and rootpage = 0 and name not glob '_bothy_*'
  and lower(name) in (select value from json_each(?))`;

export const definitionsOf: Dialect["definitionsOf"] = async (connection, { tables }) => {
  const rows = await connection.values(selectDefinitions, [JSON.stringify(tables)]);
  return rows.map(([name, sql]) => ({ name: String(name), sql: String(sql), seesOwnWrite: true }));
};
