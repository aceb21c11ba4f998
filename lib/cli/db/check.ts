import { layoutOf } from "../../db/migrations/layout.ts";
import { shippedMigrations, unfinished, unfinishedMark } from "../../db/migrations/runner.ts";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { differences, migratedLayout, targetLayout } from "./migrated-layout.ts";

export interface Project {
  schema?: Record<string, unknown>;
  paths: Pick<Paths, "migrations">;
}

/** Throws unless the migrations lead to the schema. It needs no database. */
export function checkMigrations({ schema = {}, paths }: Project): void {
  for (const engine of ["sqlite", "postgres"] as const) {
    const open = shippedMigrations(paths.migrations, engine).find(({ sql }) =>
      sql.includes(unfinishedMark),
    );
    if (open) throw unfinished(open.name);
  }
  const current = migratedLayout(paths.migrations);
  const missing = differences(current, targetLayout(current, layoutOf(schema)));
  if (missing.length === 0) return;
  const message = `The schema has changes that no migration makes: ${missing.join(", ")}. Run ./task db generate.`;
  throw new BothyError("E_MIGRATION_MISSING", message);
}
