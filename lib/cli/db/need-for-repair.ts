// Finds the reasons to write a repair. Release 0.1.0 ran an SQLite rebuild as it was written, which
// undid what another branch had done to the table. That may show in the database at hand, but often
// only production has the damage, so the migrations are searched for such rebuilds too.
import {
  databaseLocation,
  type Located,
  openEngine,
  wouldBeCreated,
} from "../../db/engines/location.ts";
import { sqliteDialect } from "../../db/engines/sqlite/dialect.ts";
import type { StoredTables } from "../../db/engines/stored-tables.ts";
import { parseTable } from "../../db/engines/table-definition.ts";
import { ownSqlOf } from "../../db/migrations/actions/actions.ts";
import { damageIn } from "../../db/migrations/differences.ts";
import { findDamage } from "../../db/migrations/examine.ts";
import { shippedMigrations } from "../../db/migrations/files.ts";
import { repairMark } from "../../db/migrations/marks.ts";
import type { ParsedMigration } from "../../db/migrations/replay/changes.ts";
import { emptyReplay, replayNext } from "../../db/migrations/replay/replay.ts";
import { migrationStatesIn, migrationsTable } from "../../db/migrations/status.ts";
import type { Paths } from "../../system/paths.ts";
import { readMigrations } from "./migrated-layout.ts";

/** The tables that a migration rebuilds, as its SQL alone would leave them. */
function rebuiltTables({ actions }: ParsedMigration): StoredTables {
  const tables: StoredTables = new Map();
  for (const action of actions) {
    if (action.type === "rebuild") {
      const { columns } = parseTable(action.create);
      tables.set(action.table, { columns, indexes: new Map(), logged: false });
    } else if (action.type === "createIndex") {
      tables.get(action.table)?.indexes.set(action.name, action);
    }
  }
  return tables;
}

/** What the rebuilds that release 0.1.0 wrote may have undone, since the last repair. */
export function damageInFiles(folder: string): string[] {
  let reasons: string[] = [];
  let replayed = emptyReplay();
  for (const migration of readMigrations(folder)) {
    [replayed] = replayNext(replayed, migration);
    if (migration.sql.includes(repairMark)) reasons = [];
    if (!migration.changes || migration.changes.found) continue;

    const rebuilt = rebuiltTables(migration);
    for (const { aspect, index, description } of damageIn(rebuilt, replayed, sqliteDialect)) {
      // A table may not have been rebuilt, and a column's loss stopped that release from starting.
      if (aspect === "missing" && !index) continue;
      // The migration's own SQL may make the index in another way.
      if (index && ownSqlOf(migration.actions).includes(index)) continue;
      reasons.push(`${description}, if Bothy 0.1.0 applied ${migration.name}`);
    }
  }
  return reasons;
}

/** How the system's database differs from its migrations, unless a repair is on its way. */
export async function damageInDatabase(
  sys: Located & { paths: Pick<Paths, "migrations"> },
): Promise<string[]> {
  const location = databaseLocation(sys);
  if (wouldBeCreated(location)) return [];
  const shipped = shippedMigrations(sys.paths.migrations, location.engine);
  const { dialect, reader, close } = await openEngine(location);
  try {
    const stored = await dialect.describe(reader);
    if (!stored.has(migrationsTable)) return [];
    const states = await migrationStatesIn(reader, shipped);
    const pendingNames = states.filter(({ state }) => state === "pending").map(({ name }) => name);
    const applied = shipped.filter(({ name }) => !pendingNames.includes(name));
    const awaitsRepair = shipped.some(
      (each) => !applied.includes(each) && each.sql.includes(repairMark),
    );
    if (awaitsRepair || states.some(({ state }) => state === "unknown")) return [];

    const damage = await findDamage(reader, dialect, stored, applied);
    return damage.map(({ description }) => description);
  } finally {
    await close();
  }
}
