import { type IndexTables, recheckSql, type SearchSql } from "../search-sql.ts";
import { composeSql, param } from "../statement.ts";

// The tokens are in an FTS5 table, which triggers keep in step with the entries.
//
// Its `ascii` tokenizer only splits our tokens at their spaces. With `detail = none` it keeps no
// positions. Without `secure-delete`, a deleted token would stay in the file until a later merge.

function create({ name, table, textColumns }: IndexTables, isErasure: string): string {
  const fts = `${name}_fts`;
  const add = `insert into ${fts} (rowid, tokens) values (new.entry, new.tokens);`;
  const remove = `insert into ${fts} (${fts}, rowid, tokens)
    values ('delete', old.entry, old.tokens);`;
  return `
    create table ${name} (entry integer primary key, doc text not null unique,
      ${textColumns.map((column) => `${column} text not null`).join(", ")}, tokens text not null);
    create virtual table ${fts}
      using fts5(tokens, content = '', tokenize = ascii, detail = none, columnsize = 0);
    insert into ${fts} (${fts}, rank) values ('secure-delete', 1);
    create trigger ${name}_insert after insert on ${name} begin ${add} end;
    create trigger ${name}_delete after delete on ${name} begin ${remove} end;
    create trigger ${name}_update after update on ${name} when old.tokens <> new.tokens
      begin ${remove} ${add} end;

    create trigger ${name}_erased after update of before on _bothy_log
      when old.tbl = '${table}' and ${isErasure}
      begin delete from ${name} where doc = old.doc; end;
    create trigger ${name}_pruned after delete on _bothy_log when old.tbl = '${table}'
      begin ${recheckSql(name)} and read_to < old.seq; end;
    create trigger ${name}_migrated after insert on _bothy_migrations
      begin ${recheckSql(name)}; end;`;
}

export const sqliteSearch: SearchSql = {
  // A slice holds up the event loop, and FTS5 rewrites a page for each token that it deletes.
  largestSlice: { rows: 100, bytes: 16 * 1024 },
  create,
  drop: (name) => `
    drop trigger if exists ${name}_erased;
    drop trigger if exists ${name}_pruned;
    drop trigger if exists ${name}_migrated;
    drop table if exists ${name};
    drop table if exists ${name}_fts;`,
  selectIfListed: "select 1 from sqlite_schema where name = '_bothy_search'",
  joinTokens: (tokens) => tokens.join(" "),
  selectEntries({ textColumns }, json) {
    const values = ["doc", "tokens", ...textColumns].map((_, place) => `value ->> ${place}`);
    // Without a `where`, the `on` of a following `on conflict` would be taken for a join's.
    return composeSql`select ${values.join(", ")} from json_each(${json}) where true`;
  },
  mayHaveTokens({ name }, tokens) {
    const query = tokens.map(({ token, isPrefix }) => `"${token}"${isPrefix ? "*" : ""}`).join(" ");
    const fts = `${name}_fts`;
    return composeSql`e.entry in (select rowid from ${fts} where ${fts} match ${param(query)})`;
  },
  isAmong: (select) => composeSql`in (${select})`,
  // A subquery with an offset is never merged into the query around it.
  runOnce: "limit -1 offset 0",
  listItems: "json_each",
  objectItems: "json_each",
  position: "instr",
};
