import { shippedMigrations, unfinishedError } from "../../db/migrations/files.ts";
import { layoutOf } from "../../db/migrations/layout.ts";
import { unfinishedMark } from "../../db/migrations/marks.ts";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { describeDifferences, targetLayout } from "./layout-diff.ts";
import { migratedLayout } from "./migrated-layout.ts";
import { engineNames } from "./sql-writer.ts";

/** As much of an app as it takes to check or write its migrations. */
export interface Project {
  /** The exports of src/schema.ts. */
  schema?: Record<string, unknown>;
  paths: Pick<Paths, "migrations">;
}

/** Throws unless the migrations are finished and lead to the schema. Needs no database. */
export function checkMigrations({ schema = {}, paths }: Project): void {
  for (const engine of engineNames) {
    for (const { name, sql } of shippedMigrations(paths.migrations, engine)) {
      if (sql.includes(unfinishedMark)) throw unfinishedError(name);
    }
  }

  const current = migratedLayout(paths.migrations);
  const missing = describeDifferences(current, targetLayout(current, layoutOf(schema)));
  if (missing.length === 0) return;
  throw new BothyError(
    "E_MIGRATION_MISSING",
    `The schema has changes that no migration makes: ${missing.join(", ")}. ` +
      "Run ./task db generate.",
  );
}
