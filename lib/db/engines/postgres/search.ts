import { type IndexTables, recheckSql, type SearchSql } from "../search-sql.ts";
import { composeSql, param, type Statement } from "../statement.ts";

// The tokens are a `tsvector` with a GIN index. It is cast from text, as each `tsquery` is, so no
// parser, dictionary or locale of the server's takes part.

/** A tsvector holds less than 1 MB. */
const mostTokenBytes = 1_000_000;
/** Stands in for the tokens of a document that has too many. Every search asks for it too. */
const anyToken = "'*'";
/** Every search reads all of GIN's list of pending entries, which by default grows to 4 MB. */
const pendingListKb = 256;

function create({ name, table, textColumns }: IndexTables, isErasure: string): string {
  const trigger = (role: string, event: string, statement: string): string => `
    create function ${name}_${role}() returns trigger language plpgsql
    set search_path from current as $$ begin ${statement}; return null; end $$;
    create trigger ${name}_${role} ${event} execute function ${name}_${role}();`;
  const ofTable = `on _bothy_log for each row when (old.tbl = '${table}'`;
  return `
    create table ${name} (doc text collate "C" primary key, tokens tsvector not null,
      ${textColumns.map((column) => `${column} text collate "C" not null`).join(", ")});
    create index ${name}_gin on ${name} using gin (tokens)
      with (gin_pending_list_limit = ${pendingListKb});
    ${trigger(
      "erased",
      `after update of before ${ofTable} and ${isErasure})`,
      `perform from _bothy_search where name = '${name}' for update;
      delete from ${name} where doc = old.doc`,
    )}
    ${trigger("pruned", `after delete ${ofTable})`, `${recheckSql(name)} and read_to < old.seq`)}
    ${trigger("migrated", "after insert on _bothy_migrations", recheckSql(name))}`;
}

/**
 * The planner expects ten items in an array. It expects a prefix in 2% of all rows, and would join
 * those by reading the whole of the document's table.
 */
const isAmong = (select: Statement): Statement => composeSql`= any(array(${select}))`;

export const postgresSearch: SearchSql = {
  largestSlice: { rows: 1000, bytes: 256 * 1024 },
  create,
  drop: (name) => `
    drop function if exists ${name}_erased, ${name}_pruned, ${name}_migrated cascade;
    drop table if exists ${name};`,
  selectIfListed: `select 1
    where to_regclass(quote_ident(current_schema()) || '._bothy_search') is not null`,
  joinTokens(tokens) {
    const joined = tokens.map((token) => `'${token}'`).join(" ");
    return Buffer.byteLength(joined) < mostTokenBytes ? joined : anyToken;
  },
  selectEntries({ textColumns }, json) {
    const texts = textColumns.map((_, place) => `value ->> ${place + 2}`).join(", ");
    return composeSql`select value ->> 0, cast(value ->> 1 as tsvector), ${texts}
      from jsonb_array_elements(${json})`;
  },
  mayHaveTokens({ name }, tokens) {
    const all = tokens.map(({ token, isPrefix }) => `'${token}'${isPrefix ? ":*" : ""}`);
    const query = param(`${all.join(" & ")} | ${anyToken}`);
    const found = composeSql`select ctid from ${name} where tokens @@ cast(${query} as tsquery)`;
    return composeSql`e.ctid ${isAmong(found)}`;
  },
  isAmong,
  runOnce: "offset 0",
  listItems: "json_array_elements_text",
  objectItems: "json_each_text",
  position: "strpos",
};
