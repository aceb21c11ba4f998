import type Sqlite from "better-sqlite3";
import { BothyError } from "../../../schema/error.ts";
import { quote, quoteText } from "../sql-text.ts";
import type { SqliteConnection } from "./connection.ts";

// SQLite refuses a cascade that is more than 1,000 rows deep, as down a long chain of replies,
// where Postgres does not. Such a statement is run again, in stages. Temporary triggers count the
// depth, and skip a row that lies too deep. Each skipped row is then deleted by a statement of its
// own.

const deepestStage = 500;

/** SQLite has no code for this failure, and its versions word it in two ways. */
const tooDeep = /^(triggers nested too deep|too many levels of trigger recursion)/;

export const isTooDeep = (error: unknown): boolean =>
  error instanceof BothyError && tooDeep.test(error.message);

/** The tables whose rows a cascade can delete. */
const selectCascading = `select distinct t.name
  from sqlite_schema t, pragma_foreign_key_list(t.name) k, pragma_table_list(t.name) l
  where t.type = 'table' and k.on_delete = 'CASCADE' and not l.wr`;

const countBrokenReferences = (connection: SqliteConnection): number =>
  Number(connection.values("select count(*) from pragma_foreign_key_check")[0]?.[0]);

/** Adds the triggers. Returns the list that they fill, and the SQL that drops them. */
function limitDepth(db: Sqlite.Database, connection: SqliteConnection) {
  const skipped: { table: string; rowid: bigint }[] = [];
  let depth = 0;
  db.function("_bothy_may_descend", { safeIntegers: true }, (table, rowid) => {
    if (depth === deepestStage) {
      skipped.push({ table: table as string, rowid: rowid as bigint });
      return 0;
    }
    depth++;
    return 1;
  });
  db.function("_bothy_ascend", () => {
    depth--;
    return null;
  });

  let dropTriggers = "";
  for (const { name } of connection.all<{ name: string }>(selectCascading)) {
    const [descend, ascend] = ["descend", "ascend"].map((role) => quote(`_bothy_${role}_${name}`));
    // A temporary trigger fires ahead of the log's, so a row that is skipped is not logged.
    connection.script(`
      create temp trigger ${descend} before delete on main.${quote(name)}
      when not _bothy_may_descend(${quoteText(name)}, old._rowid_) begin select raise(ignore); end;
      create temp trigger ${ascend} after delete on main.${quote(name)}
      begin select _bothy_ascend(); end`);
    dropTriggers += `drop trigger temp.${descend}; drop trigger temp.${ascend};`;
  }
  // A deletion that the app's own trigger skips is counted on the way down only.
  function resetDepth(): void {
    depth = 0;
  }
  return { skipped, dropTriggers, resetDepth };
}

/** Runs a statement that has failed as {@link isTooDeep}. It is all or nothing, as before. */
export function runInStages<T>(
  db: Sqlite.Database,
  connection: SqliteConnection,
  runStatement: () => T,
): T {
  // Between the stages, a skipped row refers to one that is gone. So SQLite's own check of
  // references is put off, and then dropped in favour of a count.
  const wasDeferred = db.pragma("defer_foreign_keys", { simple: true }) === 1;
  connection.script("savepoint stages; pragma defer_foreign_keys = on");
  try {
    const brokenBefore = countBrokenReferences(connection);
    const { skipped, dropTriggers, resetDepth } = limitDepth(db, connection);
    const result = runStatement();
    // The loop also visits the rows that its own deletions add to the list.
    for (const { table, rowid } of skipped) {
      resetDepth();
      connection.run(`delete from ${quote(table)} where _rowid_ = ?`, [rowid]);
    }
    if (!wasDeferred && countBrokenReferences(connection) > brokenBefore) {
      throw new BothyError("E_TX_REF", "A row still refers to one that the cascade would delete.");
    }
    connection.script(`${dropTriggers} release stages`);
    return result;
  } catch (error) {
    if (db.inTransaction) connection.script("rollback to stages; release stages");
    throw error;
  } finally {
    // If the app has put the check off itself, the commit makes it.
    if (!wasDeferred) connection.script("pragma defer_foreign_keys = off");
  }
}
