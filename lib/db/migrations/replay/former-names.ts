import { wordsIn } from "../../engines/sql-tokens.ts";
import { conversionOf, ownSqlOf } from "../steps/steps.ts";
import { createsTable, nameBefore, type ParsedMigration, type Rename } from "./changes.ts";
import type { TracedLayout } from "./traced-layout.ts";

// A migration from another branch may not know of a rename that comes before it. The sign is that
// it uses a name which is no longer there, but which a table or a column used to have.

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
    const isNew = (name: string): boolean =>
      Boolean(columns[name]?.kind) && !conversionOf(migration.steps, table, name);
    const indexed = Object.values(indexes).flatMap((index) => index?.columns ?? []);
    use(table);
    for (const column of Object.values(columns)) use(column?.ref?.table);
    for (const name of [...Object.keys(columns), ...indexed]) if (!isNew(name)) use(table, name);
  }
  return used;
}

/** SQL that may give a former name to something new. */
const makesNames = /\b(create|alter)\s+(\w+\s+)?(table|view)\b/i;

/**
 * Returns a test of whether the SQL that someone wrote by hand seems to use a former name. It only
 * looks for words. A wrong guess costs time and no more, as the SQL does not use the present name.
 */
function formerNameFinder({ sql, steps, changes }: ParsedMigration) {
  const ownSql = ownSqlOf(steps);
  const ownWords = wordsIn(makesNames.test(ownSql) ? "" : ownSql);
  const allWords = wordsIn(ownWords.size > 0 ? sql : "");
  const givenNames = [
    ...(changes?.renames ?? []).map(({ to }) => to),
    ...Object.entries(changes?.patch ?? {}).flatMap(([table, patch]) => [
      table,
      ...Object.keys(patch?.columns ?? {}),
    ]),
  ];
  return (table: string, former: string, present: string): boolean =>
    allWords.has(table.toLowerCase()) &&
    ownWords.has(former.toLowerCase()) &&
    !allWords.has(present.toLowerCase()) &&
    !givenNames.includes(former);
}

/** The renames that give a layout the names by which a migration knows it. Tables come first. */
export function renamesToKnownNames(layout: TracedLayout, migration: ParsedMigration): Rename[] {
  const used = namesInChanges(migration);
  const isInOwnSql = formerNameFinder(migration);
  const tableRenames: Rename[] = [];
  const columnRenames: Rename[] = [];
  for (const [name, { formerNames, columns }] of Object.entries(layout)) {
    const table =
      formerNames.find((former) => used.has(former) || isInOwnSql(former, former, name)) ?? name;
    if (table !== name) tableRenames.push({ table: name, to: table });

    for (const [column, traced] of Object.entries(columns)) {
      const to = traced.formerNames.find(
        (former) => used.get(table)?.has(former) || isInOwnSql(table, former, column),
      );
      if (to) columnRenames.push({ table, column, to });
    }
  }
  return [...tableRenames, ...columnRenames];
}
