import type { Connection } from "../engine.ts";
import { displacedTable, onFirstUse } from "../log-table.ts";
import { keywordsOf, quote, quoteText } from "../sql-text.ts";
import { clashConditions, type SqliteColumn } from "./clash-conditions.ts";
import type { SqliteConnection } from "./connection.ts";

// How SQLite fills the log (see ../log-table.ts). The triggers are plain SQL with no function of
// ours, so that a write from the sqlite3 shell is logged too.
//
// REPLACE deletes the rows that are in its way without firing a delete trigger. So before a write,
// the rows that it clashes with are noted in `displacedTable`, and after it those that have gone
// are logged as deleted. A write that is ignored leaves its few notes until the next one.
//
// Every write runs this SQL, so none of it that always runs may need a temporary b-tree, which
// costs more to set up than the write itself. An `in` list needs one.

/** The upgrades that lead to each format of the log. Append, and never edit. */
export const logFormat = [
  `create table _bothy_log (
       seq integer primary key, tx integer, time integer not null, actor text,
       tbl text not null, doc text not null, before text, after text);
     create index _bothy_log_doc on _bothy_log (tbl, doc)`,
  // Format 2 may have packed images: see ../../log/packed-sql.ts.
  onFirstUse,
];

const julianDayOf1970 = 2440587.5;
const msPerDay = 86_400_000;
/** Like `Date.now()`, in SQL that an old sqlite3 shell understands too. */
const nowMs = `round((julianday('now') - ${julianDayOf1970}) * ${msPerDay})`;

/**
 * The "note" triggers lack the prefix `_bothy_`. Release 0.1.0 does not drop them, and would
 * take a table that had only them for one that is logged.
 */
const triggerPrefixes = {
  insert: "_bothy_insert_",
  update: "_bothy_update_",
  delete: "_bothy_delete_",
  noteInsert: "_bothynote_insert_",
  noteUpdate: "_bothynote_update_",
  noteDelete: "_bothynote_delete_",
};

type TriggerRole = keyof typeof triggerPrefixes;

const triggerNames = (table: string): string[] =>
  Object.values(triggerPrefixes).map((prefix) => prefix + table);

const selectTriggers = `select name, sql from sqlite_schema
  where type = 'trigger' and tbl_name = ? collate nocase order by rowid`;

export const isLogTrigger = (name: string): boolean => name.startsWith(triggerPrefixes.insert);

/** Whether a table is logged, and has no trigger of the app's. */
export function hasOnlyLogTriggers(connection: SqliteConnection, table: string): boolean {
  const names = connection
    .all<{ name: string }>(selectTriggers, [table])
    .map((trigger) => trigger.name);
  return names.some(isLogTrigger) && names.every((name) => triggerNames(table).includes(name));
}

/** What a table's triggers depend on. */
interface LoggedTable {
  name: string;
  columns: SqliteColumn[];
  /** For each unique key, the condition for a row that has it in common with `new`. */
  clashes: string[];
  /** Whether a trigger of the app's could skip a deletion, with `raise(ignore)`. */
  maySkipDeletion: boolean;
}

/** A column's value, in the form that `json_object` writes exactly. */
function exactValue(row: string, { name, type }: SqliteColumn): string {
  const value = `${row}.${quote(name)}`;
  // Text that came from a JSON function is marked as JSON, and would not be written as a string.
  const plainText = `${value} || ''`;
  if (type === "text") return plainText;
  // An older SQLite's JSON keeps only 15 digits of a number, where `quote` keeps them all.
  const allDigits = `json(replace(quote(${value}), 'Inf', '9e999'))`;
  return `case typeof(${value})
    when 'text' then ${plainText} when 'real' then ${allDigits} else ${value} end`;
}

/** What follows `create trigger NAME`, for each of a table's triggers. */
function triggerBodies(logged: LoggedTable): Record<TriggerRole, string> {
  const { name, columns, clashes, maySkipDeletion } = logged;
  const table = quote(name);
  const tbl = quoteText(name);
  // A table that is named "old" or "new" would hide the trigger's row of that name.
  const alias = /^(old|new)$/i.test(name) ? "noted" : table;
  const values = (row: string): string =>
    [`${row}._rowid_`, ...columns.map((column) => `${row}.${quote(column.name)}`)].join(", ");
  const image = (row: string): string => {
    const pairs = columns.map((column) => `${quoteText(column.name)}, ${exactValue(row, column)}`);
    return `json_object(${pairs.join(", ")})`;
  };
  const intoLog = "insert into _bothy_log (time, tbl, doc, before, after)";
  const log = (id: string, before: string, after: string): string =>
    `${intoLog} values (${nowMs}, ${tbl}, ${id}, ${before}, ${after})`;

  // Every other type of value sorts before the empty BLOB.
  const blobTests = columns.map((column) => `new.${quote(column.name)} >= x''`);
  const refuseBlobs = `select raise(abort, 'A document cannot hold a BLOB')
    where ${blobTests.join(" or ")}`;

  const notes = `${displacedTable} where tbl = ${tbl}`;
  const isGone = `not exists (select 1 from ${table} t where t.id = ${displacedTable}.doc)`;
  // Each condition has a select of its own, and so its own index.
  const selectIds = (conditions: string[]): string =>
    conditions
      .map((condition) => `select id from ${table} as ${alias} where ${condition}`)
      .join(" union all ");
  const note = (when: string[], alsoNoted: string[] = []): string => `
    when exists (${selectIds(when)}) begin
      delete from ${notes};
      insert into ${displacedTable} select ${tbl}, id, ${image(alias)} from ${table} as ${alias}
      where id in (${selectIds([...when, ...alsoNoted])});
    end`;
  const clashesWithOthers = clashes.map((clash) => `${clash} and id is not old.id`);
  // A row that an update displaces may change the updated row first, by "set null". Then `old` is
  // out of date. So that row is noted too, and every note is kept up to date.
  const latestImage = `coalesce((select image from ${notes} and doc = old.id), ${image("old")})`;
  const logNoted = (condition: string): string => `
    ${intoLog} select ${nowMs}, ${tbl}, doc, image, null from ${notes} and (${condition});
    delete from ${notes} and (${condition})`;

  return {
    noteInsert: `before insert on ${table} ${note(clashes)}`,
    noteUpdate: `before update on ${table} ${note(clashesWithOthers, ["id = old.id"])}`,
    noteDelete: `before delete on ${table} begin delete from ${notes} and doc = old.id; end`,
    insert: `after insert on ${table} begin
      ${refuseBlobs};
      ${logNoted(`doc = new.id or ${isGone}`)};
      ${log("new.id", "null", image("new"))};
    end`,
    // An update that changes nothing is not logged.
    update: `after update on ${table} when (${values("old")}) is not (${values("new")}) begin
      select raise(abort, 'The id of a document cannot change') where old.id is not new.id;
      ${refuseBlobs};
      ${logNoted(isGone)};
      ${log("new.id", latestImage, image("new"))};
      update ${displacedTable} set image = ${image("new")} where tbl = ${tbl} and doc = new.id;
    end`,
    // Logging a deletion before it happens puts a parent ahead of its cascade, as on Postgres.
    delete: `${maySkipDeletion ? "after" : "before"} delete on ${table} begin
      ${log("old.id", image("old"), "null")};
    end`,
  };
}

// Without a rowid, deleting from it would need a temporary b-tree.
const createDisplacedTable = `create table if not exists ${displacedTable} (
  tbl text, doc text, image text, primary key (tbl, doc));`;

export const stopLogging = (table: string): string => `
  ${triggerNames(table)
    .map((name) => `drop trigger if exists ${quote(name)};`)
    .join("")}
  ${createDisplacedTable}
  delete from ${displacedTable} where tbl = ${quoteText(table)};`;

export async function startLogging(connection: Connection, name: string): Promise<string> {
  const columns = await connection.all<SqliteColumn>(
    `select name, lower(type) as type, iif("notnull", dflt_value, null) as fallback
     from pragma_table_info(?)`,
    [name],
  );
  const triggers = await connection.all<{ name: string; sql: string }>(selectTriggers, [name]);
  const appTriggers = triggers.filter((trigger) => !triggerNames(name).includes(trigger.name));
  const bodies = triggerBodies({
    name,
    columns,
    clashes: await clashConditions(connection, name, columns),
    maySkipDeletion: appTriggers.some(({ sql }) => /raise\s*\(\s*ignore/i.test(keywordsOf(sql))),
  });
  // In capitals, because that is how SQLite keeps these two words.
  const wanted = Object.entries(bodies).map(
    ([role, body]) =>
      `CREATE TRIGGER ${quote(triggerPrefixes[role as TriggerRole] + name)} ${body}`,
  );

  // The newest trigger fires first. Ours must be the newest, or a change that the app's own trigger
  // makes would be logged ahead of its cause.
  const newest = triggers.slice(-wanted.length);
  const isUpToDate = wanted.every((sql, place) => sql === newest[place]?.sql);
  return isUpToDate ? "" : `${stopLogging(name)} ${wanted.join(";\n")};`;
}

/** Brings the triggers up to date after the app's own SQL has changed an index or a trigger. */
export async function refreshLogging(connection: SqliteConnection): Promise<void> {
  const triggers = connection.all<{ name: string; tbl_name: string }>(
    "select name, tbl_name from sqlite_schema where type = 'trigger'",
  );
  for (const { name, tbl_name } of triggers) {
    if (isLogTrigger(name)) connection.script(await startLogging(connection, tbl_name));
  }
}
