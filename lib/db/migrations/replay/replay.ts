import { BothyError } from "../../../schema/error.ts";
import { ownSqlOf } from "../actions/actions.ts";
import { indexName } from "../layout.ts";
import { type Patching, patchLayout } from "./apply-patch.ts";
import { describeName, type ParsedMigration, type Rename, withRename } from "./changes.ts";
import { renamesToKnownNames } from "./former-names.ts";
import { noteHandEdits } from "./hand-edits.ts";
import { applyUnchecked, lacksStatementOn } from "./settled-by-hand.ts";
import { nameAmong, type Traced, type TracedLayout } from "./traced-layout.ts";

// Works out the tables that some migrations lead to, without a database, by replaying their
// changes.json in the order of their names. A database that has had the same migrations must have
// those tables, in whatever order it had them.

/** What some migrations add up to. */
export interface Replay {
  tables: TracedLayout;
  /** The names that the schema's indexes have ever had. Any other index was made by hand. */
  indexNames: Set<string>;
  /** By the name of a table or a field, the last migration that changed it. */
  changedBy: Map<string, ParsedMigration>;
}

/** The tables just before and just after a migration, under the names that it knows. */
export interface KnownTables {
  found: TracedLayout;
  left: TracedLayout;
  /** Whether the migration has met a change that it did not know of. */
  meetsOtherBranch: boolean;
  /** Whether its SQL was edited to settle a conflict, so that it does not lead to `left`. */
  isSettledByHand?: boolean;
}

type Conflict = Patching["conflict"];

export const emptyReplay = (): Replay => ({
  tables: {},
  indexNames: new Set(),
  changedBy: new Map(),
});

function conflictError(name: string, other: string | undefined, problem: string): BothyError {
  const message = other
    ? `The migrations ${other} and ${name} conflict: the second ${problem}. ` +
      "Delete the one that no database has applied, and run ./task db generate."
    : `The migration ${name} does not follow from those before it: it ${problem}. ` +
      "Delete it and generate it again.";
  return new BothyError("E_MIGRATION_INVALID", message);
}

/** A table's columns, or with no `column` all the tables. */
const siblingsOf = (layout: TracedLayout, { table, column }: Rename): Record<string, Traced> =>
  column ? (layout[table]?.columns ?? {}) : layout;

function renameChecked(layout: TracedLayout, rename: Rename, conflict: Conflict): TracedLayout {
  const { table, column, to } = rename;
  const siblings = siblingsOf(layout, rename);
  const name = describeName(table, column);
  const newName = column ? describeName(table, to) : to;
  if (!siblings[column ?? table]) {
    throw conflict(layout[table] ? name : table, `renames ${name}, which is not there`);
  }
  if (siblings[to]) throw conflict(newName, `gives the name ${newName} to something else`);
  return withRename(layout, rename);
}

/** Takes back the names that a migration was lent, unless it has made the same rename itself. */
function restoreNames(known: KnownTables, lent: Rename[], conflict: Conflict): TracedLayout {
  let layout = structuredClone(known.left);
  for (const { table, column, to: lentName } of lent.toReversed()) {
    const foundTable = known.found[column ? table : lentName];
    const tableName = nameAmong(layout, foundTable);
    // A column's name no longer matters once its table has been dropped.
    if (column && !tableName) continue;

    const name = column
      ? nameAmong(layout[tableName ?? ""]?.columns, foundTable?.columns[lentName])
      : tableName;
    const to = column ?? table;
    if (name === to) continue;
    if (name !== lentName) {
      const label = column ? describeName(table, lentName) : lentName;
      throw conflict(label, `${name ? "renames" : "drops"} ${label}, which the first renames`);
    }
    const rename = column ? { table: tableName ?? "", column: name, to } : { table: name, to };
    layout = renameChecked(layout, rename, conflict);
  }
  return layout;
}

function noteFormerNames(before: Record<string, Traced>, after: Record<string, Traced>): void {
  for (const traced of Object.values(after)) {
    const names = new Set([...traced.formerNames, nameAmong(before, traced) ?? []].flat());
    traced.formerNames = [...names].filter((name) => !after[name]);
  }
}

/** Notes each former name, and names each index after its table and columns. */
function settleNames(before: TracedLayout, after: TracedLayout): void {
  noteFormerNames(before, after);
  for (const [tableName, table] of Object.entries(after)) {
    noteFormerNames(before[nameAmong(before, table) ?? ""]?.columns ?? {}, table.columns);
    const indexes = Object.entries(table.indexes);
    table.indexes = {};
    for (const [oldName, index] of indexes) {
      const name = indexName(tableName, index);
      if (name !== oldName) index.formerNames.push(oldName);
      table.indexes[name] = index;
    }
    for (const index of Object.values(table.indexes)) {
      index.formerNames = index.formerNames.filter((name) => !table.indexes[name]);
    }
  }
}

function namesChangedBy({ changes }: ParsedMigration): string[] {
  const renamed = (changes?.renames ?? []).flatMap(({ table, column, to }) =>
    column ? [describeName(table, column), describeName(table, to)] : [table, to],
  );
  const patched = Object.entries(changes?.patch ?? {}).flatMap(([table, patch]) => [
    table,
    ...Object.keys(patch?.columns ?? {}).map((column) => describeName(table, column)),
  ]);
  return [...renamed, ...patched];
}

function indexNamesAfter(before: Replay, tables: TracedLayout, migration: ParsedMigration) {
  const ownSql = ownSqlOf(migration.actions);
  return new Set([
    // A name that has left the schema may be given to an index that is made by hand.
    ...[...before.indexNames].filter((name) => !ownSql.includes(name)),
    ...Object.values(migration.changes?.patch ?? {}).flatMap((patch) =>
      Object.keys(patch?.indexes ?? {}),
    ),
    ...Object.values(tables).flatMap(({ indexes }) => Object.keys(indexes)),
  ]);
}

/** The tables that a migration leads to, and how it knows them. */
type Outcome = [TracedLayout, KnownTables];

function applyChecked(before: Replay, migration: ParsedMigration, conflict: Conflict): Outcome {
  const { changes = { format: 1, renames: [], patch: {} } } = migration;
  const lent = renamesToKnownNames(before.tables, migration);
  const found = lent.reduce(withRename, before.tables);
  let left = structuredClone(found);
  for (const rename of changes.renames) left = renameChecked(left, rename, conflict);
  const patching = {
    layout: left,
    migration,
    changes,
    conflict,
    meetsOtherBranch: lent.length > 0,
  };
  patchLayout(patching);
  noteHandEdits(left, migration);

  const known = { found, left, meetsOtherBranch: patching.meetsOtherBranch };
  return [restoreNames(known, lent, conflict), known];
}

function applyChanges(before: Replay, migration: ParsedMigration): Outcome {
  let isSettledByHand = false;
  const conflict: Conflict = (subject, problem) => {
    const column = subject.split(".")[1];
    // Since that change, its table may have been renamed.
    const [, inAnyTable] =
      [...before.changedBy].findLast(([key]) => key.endsWith(`.${column}`)) ?? [];
    const other = before.changedBy.get(subject) ?? inAnyTable;
    isSettledByHand =
      !migration.changes?.found &&
      [migration, other].some((each) => each && lacksStatementOn(each, subject));
    return conflictError(migration.name, other?.name, problem);
  };
  try {
    return applyChecked(before, migration, conflict);
  } catch (error) {
    const left = isSettledByHand && applyUnchecked(before.tables, migration);
    if (!left) throw error;
    noteHandEdits(left, migration);
    const known = { found: before.tables, left, meetsOtherBranch: false, isSettledByHand };
    return [structuredClone(left), known];
  }
}

/** Adds a migration that sorts after the others. Throws if it conflicts with them. */
export function replayNext(before: Replay, migration: ParsedMigration): [Replay, KnownTables] {
  const [tables, known] = applyChanges(before, migration);
  settleNames(before.tables, tables);
  const changedBy = new Map(before.changedBy);
  for (const changed of namesChangedBy(migration)) changedBy.set(changed, migration);
  return [{ tables, indexNames: indexNamesAfter(before, tables, migration), changedBy }, known];
}

/** `migrations` must be in the order of their names. */
export const replay = (migrations: ParsedMigration[], start = emptyReplay()): Replay =>
  migrations.reduce((before, migration) => replayNext(before, migration)[0], start);

/** One pending migration, and where it stands among those that the database has had. */
export interface MigrationPlan extends KnownTables {
  migration: ParsedMigration;
  /** What the database has, and what it must have afterwards. */
  before: Replay;
  after: Replay;
  /** Whether the database has had a migration that sorts after this one. */
  isLate: boolean;
}

export function planMigrations(
  applied: ParsedMigration[],
  pending: ParsedMigration[],
): MigrationPlan[] {
  let done = applied;
  let before = replay(done);
  return pending.map((migration) => {
    const earlier = done.filter(({ name }) => name < migration.name);
    const later = done.slice(earlier.length);
    const isLate = later.length > 0;
    const [next, known] = replayNext(isLate ? replay(earlier) : before, migration);
    const plan = { ...known, migration, before, after: replay(later, next), isLate };
    done = [...earlier, migration, ...later];
    before = plan.after;
    return plan;
  });
}
