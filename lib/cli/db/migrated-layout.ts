import { shippedMigrations } from "../../db/migrations/files.ts";
import type { Layout } from "../../db/migrations/layout.ts";
import { type ParsedMigration, parseMigration } from "../../db/migrations/replay/changes.ts";
import { replay } from "../../db/migrations/replay/replay.ts";
import { plainLayout } from "../../db/migrations/replay/traced-layout.ts";

/** Either engine's SQL leads to the same layout. SQLite's has the rebuilds. */
export const readMigrations = (folder: string): ParsedMigration[] =>
  shippedMigrations(folder, "sqlite").map(parseMigration);

/** Returns the layout that the migrations in a folder lead to. Throws if two of them conflict. */
export const migratedLayout = (folder: string): Layout =>
  plainLayout(replay(readMigrations(folder)).tables);
