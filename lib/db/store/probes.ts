import type { Pipeline } from "../engines/engine.ts";
import { quote } from "../engines/sql-text.ts";
import { composeSql } from "../engines/statement.ts";
import { subjectsOf } from "./run-group.ts";
import type { Database, PendingWrite } from "./store.ts";
import { keyLists } from "./subject-locks.ts";
import { isWritten, type Subject, type SubjectRole, subjectsOfRow, tagOf } from "./subjects.ts";

// Asks Postgres about the writes that are held up, without waiting for any lock.

const patienceMs = 500;
const mostRowsToLearn = 1000;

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
  { later, send }: Pipeline,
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

/** Runs `ask` in a transaction that is never kept. Returns undefined if it fails. */
async function probe<T>(
  { engine }: Database,
  ask: (pipeline: Pipeline) => Promise<T>,
): Promise<T | undefined> {
  try {
    const tx = await engine.begin("upkeep", { isGroupCommit: true, patienceMs });
    try {
      return tx.pipeline && (await ask(tx.pipeline));
    } finally {
      await tx.rollback();
    }
  } catch {
    // The writes meet any lasting fault themselves, and report it.
    return undefined;
  }
}

/** Those of the writes whose subjects are locked. Undefined if that cannot be told. */
export const findLocked = (
  database: Database,
  writes: PendingWrite[],
): Promise<PendingWrite[] | undefined> =>
  probe(database, async (pipeline) => {
    const isLocked = await lockedAmong(pipeline, writes.flatMap(subjectsOf));
    return writes.filter((write) => subjectsOf(write).some(isLocked));
  });

/**
 * Adds to the writes' subjects the keys and references that their rows have now. A later write may
 * need one of those to be gone, and must then come after.
 */
export async function learnSubjects(database: Database, writes: PendingWrite[]): Promise<void> {
  const hasMore = ({ info }: Subject): boolean =>
    info.unique.length > 0 || info.fields.some(({ ref }) => ref);
  const written = writes.flatMap(subjectsOf).filter((each) => isWritten(each) && hasMore(each));
  if (written.length === 0) return;

  const rowsByTag = new Map<string, Record<string, unknown>[]>();
  await probe(database, async ({ later, send }) => {
    const reads = keyLists(written, isWritten).map(async ({ first: { info, key }, from }) => {
      const names = key?.names ?? [];
      const refs = info.fields.filter(({ ref }) => ref).map(({ name }) => name);
      const columns = [...new Set(["id", ...names, ...info.unique.flat(), ...refs])].map(quote);
      const { sql, params } = composeSql`select ${columns.join(", ")} ${from}
        limit ${String(mostRowsToLearn)}`;
      const rows = await later.all(sql, params, info.wide);
      const tagOfRow = (row: Record<string, unknown>): string =>
        tagOf(info, { names, params: names.map((name) => row[name]) });
      for (const [tag, found] of Map.groupBy(rows, tagOfRow)) rowsByTag.set(tag, found);
    });
    await Promise.all([...reads, send()]);
  });

  for (const write of writes) {
    // Not those that it has learnt before, or they would multiply.
    const named = write.traits.subjects?.() ?? [];
    const learnt = named.flatMap((subject) => {
      const { info, key } = subject;
      const rows = (isWritten(subject) && key && rowsByTag.get(tagOf(info, key))) || [];
      return rows.flatMap((row) => subjectsOfRow(database.sys.schema, subject, row));
    });
    write.subjects = [...named, ...learnt];
  }
}
