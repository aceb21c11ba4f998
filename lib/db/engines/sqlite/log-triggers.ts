import { quote, quoteText } from "../sql-text.ts";

// How SQLite fills the log (see ../log-table.ts). The triggers are plain SQL with no function of
// ours, so that a write from the sqlite3 shell is logged too.

/** The upgrades that lead to each format of the log. Append, and never edit. */
export const logFormat = [
  `create table _bothy_log (
       seq integer primary key, tx integer, time integer not null, actor text,
       tbl text not null, doc text not null, before text, after text);
     create index _bothy_log_doc on _bothy_log (tbl, doc)`,
];

const julianDayOf1970 = 2440587.5;
const msPerDay = 86_400_000;
/** Like `Date.now()`, in SQL that an old sqlite3 shell understands too. */
const nowMs = `round((julianday('now') - ${julianDayOf1970}) * ${msPerDay})`;

const triggerName = (table: string, event: string): string => quote(`_bothy_${event}_${table}`);

export const isLogTrigger = (name: string): boolean => name.startsWith("_bothy_");

export function startLogging(table: string, columns: string[]): string {
  const values = (row: "old" | "new"): string =>
    columns.map((name) => `${row}.${quote(name)}`).join(", ");
  const image = (row: "old" | "new"): string => {
    const pairs = columns.map((name) => `${quoteText(name)}, ${row}.${quote(name)}`);
    return `json_object(${pairs.join(", ")})`;
  };
  const addRow = (id: string, before: string, after: string): string =>
    `insert into _bothy_log (time, tbl, doc, before, after)
     values (${nowMs}, ${quoteText(table)}, ${id}, ${before}, ${after});`;

  // A deletion is logged before it happens, which puts a parent ahead of its cascade, as on
  // Postgres. An update that changes nothing is not logged.
  return `
    create trigger ${triggerName(table, "insert")} after insert on ${quote(table)}
    begin ${addRow("new.id", "null", image("new"))} end;
    create trigger ${triggerName(table, "update")} after update on ${quote(table)}
    when (${values("old")}) is not (${values("new")})
    begin
      select raise(abort, 'The id of a document cannot change') where old.id is not new.id;
      ${addRow("new.id", image("old"), image("new"))}
    end;
    create trigger ${triggerName(table, "delete")} before delete on ${quote(table)}
    begin ${addRow("old.id", image("old"), "null")} end;`;
}

export const stopLogging = (table: string): string =>
  ["insert", "update", "delete"]
    .map((event) => `drop trigger if exists ${triggerName(table, event)};`)
    .join("");
