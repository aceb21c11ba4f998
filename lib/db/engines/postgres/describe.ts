import type { Connection } from "../engine.ts";
import { tokensOf, unquote } from "../sql-tokens.ts";
import type { StoredIndex, StoredRef, StoredTable, StoredTables } from "../stored-tables.ts";
import { logTrigger } from "./log-triggers.ts";

/** Conditions on the catalog: `pg_class t` is a table of our schema; a column is in use. */
export const isOurTable =
  // As a subquery, the schema is looked up once, and not for each table of the database.
  "t.relnamespace = (select quote_ident(current_schema())::regnamespace) and t.relkind = 'r'";
export const isLiveColumn = "attnum > 0 and not attisdropped";

/** One table, as the catalog has it. Keys name their columns by number. An empty list is null. */
interface CatalogRow {
  name: string;
  columns: [number, name: string, type: string, required: boolean, string | null][] | null;
  refs: [column: number, name: string, table: string, action: string][] | null;
  indexes: [name: string, unique: boolean, isPrimary: boolean, columns: number[] | null][] | null;
  logged: boolean;
}

// Each start runs this, so it has one subquery for each list, and none for each column.
const selectTables = `
  select t.relname as name,
    (select json_agg(json_build_array(attnum, attname, format_type(atttypid, null), attnotnull,
       case when atthasdef then (select pg_get_expr(adbin, adrelid) from pg_attrdef
         where adrelid = t.oid and adnum = attnum) end) order by attnum)
     from pg_attribute where attrelid = t.oid and ${isLiveColumn}) as columns,
    (select json_agg(json_build_array(conkey[1], conname, confrelid::regclass, confdeltype))
     from pg_constraint
     where conrelid = t.oid and contype = 'f' and cardinality(conkey) = 1) as refs,
    (select json_agg(json_build_array(indexrelid::regclass, indisunique, indisprimary,
       case when indpred is null and indexprs is null and indisvalid
         then indkey[0:indnkeyatts - 1] end))
     from pg_index where indrelid = t.oid) as indexes,
    exists (select from pg_trigger where tgrelid = t.oid and tgname = '${logTrigger}') as logged
  from pg_class t where ${isOurTable}`;

const deleteActions: Record<string, string> = {
  a: "no action",
  r: "restrict",
  c: "cascade",
  n: "set null",
  d: "set default",
};

/** A `regclass` is quoted where it must be, and has its schema if another name hides it. */
const bareName = (regclass: string): string => unquote(tokensOf(regclass).at(-1)?.text ?? "");

function storedTableOf(row: CatalogRow): StoredTable {
  const names = new Map(row.columns?.map(([number, name]) => [number, name]));
  const refs = new Map<number, StoredRef>();
  for (const [number, name, table, action] of row.refs ?? []) {
    refs.set(number, { name, table: bareName(table), onDelete: deleteActions[action] ?? action });
  }

  const indexes = new Map<string, StoredIndex>();
  let primaryKey: number[] = [];
  for (const [name, unique, isPrimary, numbers] of row.indexes ?? []) {
    const columns = numbers?.map((number) => names.get(number) as string) ?? [];
    if (isPrimary) primaryKey = numbers ?? [];
    else indexes.set(bareName(name), { columns, unique });
  }

  const columns: StoredTable["columns"] = new Map();
  for (const [number, name, type, required, defaultSql] of row.columns ?? []) {
    const isPrimaryKey = primaryKey.includes(number);
    const ref = refs.get(number);
    columns.set(name, { type, required, isPrimaryKey, default: defaultSql ?? undefined, ref });
  }
  return { columns, indexes, logged: row.logged };
}

export async function describe(connection: Connection, only?: string): Promise<StoredTables> {
  const rows = only
    ? await connection.all<CatalogRow>(`${selectTables} and t.relname = ?`, [only])
    : await connection.all<CatalogRow>(selectTables);
  return new Map(rows.map((row) => [row.name, storedTableOf(row)]));
}
