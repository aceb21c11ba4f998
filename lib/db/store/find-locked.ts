import type { Connection } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import { composeSql } from "../engines/statement.ts";
import { subjectsOf } from "./run-group.ts";
import type { Database, PendingWrite } from "./store.ts";
import { keyLists } from "./subject-locks.ts";
import { isWritten, type Subject, type SubjectRole, tagOf } from "./subjects.ts";

// Asks Postgres which writes would have to wait for a lock, without waiting for any.

const patienceMs = 500;

/** The lock that a write takes on each subject's row. */
const rowLocks: Partial<Record<SubjectRole, string>> = {
  refers: "key share",
  changes: "no key update",
  replaces: "update",
};

/** The tables that nobody but their holder can write to. */
const selectLockedTables = `select relname from pg_locks join pg_class on pg_class.oid = relation
  where locktype = 'relation' and granted and pg_table_is_visible(relation)
    and database = (select oid from pg_database where datname = current_database())
    and mode in ('ShareLock', 'ShareRowExclusiveLock', 'ExclusiveLock', 'AccessExclusiveLock')`;

async function lockedAmong(
  later: Connection,
  send: () => Promise<unknown>,
  subjects: Subject[],
): Promise<(subject: Subject) => boolean> {
  const [tableRows] = await Promise.all([later.values(selectLockedTables), send()]);
  const tables = new Set(tableRows.flat());

  const tags = new Set<string>();
  const withRowLock = subjects.filter(({ info, role }) => rowLocks[role] && !tables.has(info.name));
  const reads = keyLists(withRowLock, ({ role }) => role).map(async ({ first, from }) => {
    const { info, role, key } = first;
    const names = key?.names ?? [];
    const { sql, params } = composeSql`select ${names.map(quote).join(", ")} ${from}
      and id not in (select id ${from} for ${rowLocks[role] ?? ""} skip locked)`;
    for (const row of await later.values(sql, params, info.wide)) {
      tags.add(`${role} ${tagOf(info, { names, params: row })}`);
    }
  });
  await Promise.all([...reads, send()]);

  return (subject) => {
    const { info, role, key } = subject;
    if (tables.has(info.name)) return isWritten(subject);
    return key !== undefined && tags.has(`${role} ${tagOf(info, key)}`);
  };
}

/** Those of the writes whose subjects are locked. Undefined if that cannot be told. */
export async function findLocked(
  { engine }: Database,
  writes: PendingWrite[],
): Promise<PendingWrite[] | undefined> {
  try {
    const tx = await engine.begin("upkeep", { isGroupCommit: true, patienceMs });
    try {
      if (!tx.pipeline) return [];
      const { later, send } = tx.pipeline;
      const isLocked = await lockedAmong(later, send, writes.flatMap(subjectsOf));
      return writes.filter((write) => subjectsOf(write).some(isLocked));
    } finally {
      await tx.rollback();
    }
  } catch {
    // The writes meet any lasting fault themselves, and report it.
    return undefined;
  }
}
