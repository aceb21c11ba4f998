import type { Connection, Dialect } from "../engines/engine.ts";
import type { StoredTables } from "../engines/stored-tables.ts";
import {
  compareWithMigrations,
  type Difference,
  damageIn,
  differencesFrom,
  isHandMade,
} from "./differences.ts";
import { type Draft, readDrafts } from "./drafts.ts";
import type { Migration } from "./files.ts";
import type { Layout } from "./layout.ts";
import { parseMigration } from "./replay/changes.ts";
import { replay } from "./replay/replay.ts";

// Tells the two reasons apart for which a database's tables may not be those of the schema.

export interface Examination {
  /** Where the tables are not what the migrations that they have had lead to. */
  damage: Difference[];
  /** Where they are not, because the SQL of a migration was written or edited to that end. */
  edits: Difference[];
  /** Where the schema has changed, and has no migration for it. */
  unmigrated: Difference[];
}

function withoutDrafts(stored: StoredTables, drafts: Draft[]): StoredTables {
  const tables = structuredClone(stored);
  for (const { table, column, index } of drafts) {
    if (index) tables.get(table)?.indexes.delete(index);
    else if (column) tables.get(table)?.columns.delete(column);
    else tables.delete(table);
  }
  return tables;
}

/** Finds the damage in a database that has had these migrations and no others. */
export async function findDamage(
  connection: Connection,
  dialect: Dialect,
  stored: StoredTables,
  applied: Migration[],
): Promise<Difference[]> {
  const migrated = withoutDrafts(stored, await readDrafts(connection));
  return damageIn(migrated, replay(applied.map(parseMigration)), dialect);
}

const isSameSubject = (one: Difference, other: Difference): boolean =>
  one.table === other.table && one.column === other.column && one.index === other.index;

export async function examine(
  connection: Connection,
  dialect: Dialect,
  { layout, stored, applied }: { layout: Layout; stored: StoredTables; applied: Migration[] },
): Promise<Examination> {
  const differences = differencesFrom(layout, stored, dialect);
  // The usual case, in which the migrations need not be read.
  if (differences.length === 0) return { damage: [], edits: [], unmigrated: [] };

  let migrated = replay([]);
  try {
    migrated = replay(applied.map(parseMigration));
  } catch {
    // They have been applied, so this is no reason not to start. `./task db check` reports it.
  }
  const tables = withoutDrafts(stored, await readDrafts(connection));
  const { damage: allDamage, edits } = compareWithMigrations(tables, migrated, dialect);
  const damage = allDamage.filter((each) =>
    differences.some((other) => isSameSubject(each, other)),
  );
  const unmigrated = differences.filter(
    (each) =>
      !isHandMade(each, migrated) &&
      !edits.some(({ description }) => description === each.description) &&
      !damage.some((other) => isSameSubject(each, other)),
  );
  return { damage, edits, unmigrated };
}
