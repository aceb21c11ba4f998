import { ownSqlOf } from "../actions/actions.ts";
import {
  addsColumn,
  createsTable,
  nameBefore,
  type ParsedMigration,
  type Rename,
  wordsOfText,
} from "./changes.ts";
import type { TracedLayout } from "./traced-layout.ts";

// A migration from another branch may not know of a rename that comes before it. It then uses a
// name which is no longer there, but which a table or a column used to have.

/** By table, the columns. All are named as they were before the migration's own renames. */
type UsedNames = Map<string, Set<string>>;

const referredTable = /\bREFERENCES ["`](\w+)/g;

/** The tables and columns that a migration's changes take for granted. */
function namesInChanges(migration: ParsedMigration): UsedNames {
  const { renames = [], patch = {}, found = {} } = migration.changes ?? {};
  const used: UsedNames = new Map();
  function use(table: string | undefined, column?: string): void {
    if (!table || createsTable(patch[table])) return;
    const oldName = nameBefore(renames, table);
    const columns = used.get(oldName) ?? new Set();
    if (column) columns.add(nameBefore(renames, table, column));
    used.set(oldName, columns);
  }

  for (const { table, column, to } of renames) use(column ? table : to, column && to);
  for (const { ref } of Object.values(found)) use(ref?.table);
  if (migration.changes) for (const [, table] of migration.sql.matchAll(referredTable)) use(table);
  for (const [table, tablePatch] of Object.entries(patch)) {
    const { columns = {}, indexes = {} } = tablePatch ?? {};
    const isNew = (name: string): boolean => addsColumn(migration, table, name);
    const indexed = Object.values(indexes).flatMap((index) => index?.columns ?? []);
    use(table);
    for (const column of Object.values(columns)) use(column?.ref?.table);
    for (const name of [...Object.keys(columns), ...indexed]) if (!isNew(name)) use(table, name);
  }
  return used;
}

/** A name that a table or a column used to have, and the one that it has now. */
interface FormerName {
  former: string;
  present: string;
  /** For a column, all the names that its table has had. */
  tableNames?: string[];
}

/**
 * Returns a test of whether the SQL that someone wrote by hand means something by its former name.
 * A word alone is no proof: in `where email = name`, it may be another table's column.
 */
function formerNameFinder({ actions, knownNames, missedNames }: ParsedMigration) {
  const words = wordsOfText(ownSqlOf(actions));
  const isUsed = (name: string): boolean => words.has(name.toLowerCase());
  return ({ former, present, tableNames }: FormerName): boolean => {
    if (!isUsed(former)) return false;
    if (!knownNames) {
      const isMissed = missedNames.includes(former.toLowerCase());
      return isMissed && !isUsed(present) && (tableNames?.some(isUsed) ?? true);
    }
    if (!tableNames) return knownNames.has(former);
    return tableNames.some((table) => knownNames.get(table)?.includes(former));
  };
}

/** The renames that give a layout the names by which a migration knows it. Tables come first. */
export function renamesToKnownNames(layout: TracedLayout, migration: ParsedMigration): Rename[] {
  const used = namesInChanges(migration);
  const isInOwnSql = formerNameFinder(migration);
  const tableRenames: Rename[] = [];
  const columnRenames: Rename[] = [];
  for (const [name, { formerNames, columns }] of Object.entries(layout)) {
    const table =
      formerNames.find((former) => used.has(former) || isInOwnSql({ former, present: name })) ??
      name;
    if (table !== name) tableRenames.push({ table: name, to: table });

    const tableNames = [name, ...formerNames];
    for (const [column, traced] of Object.entries(columns)) {
      const to = traced.formerNames.find(
        (former) =>
          used.get(table)?.has(former) || isInOwnSql({ former, present: column, tableNames }),
      );
      if (to) columnRenames.push({ table, column, to });
    }
  }
  return [...tableRenames, ...columnRenames];
}
