// One database and one folder of migrations, which outlive the app's processes.

import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { customMigration, generateMigration } from "../../../lib/cli/db/generate.ts";
import { databaseLocation, openEngine } from "../../../lib/db/engines/location.ts";
import type { StoredTables } from "../../../lib/db/engines/stored-tables.ts";
import { temporaryDatabase } from "../../../lib/db/engines/temporary.ts";
import { type Ctx, startSystem, stopSystem, useConfig, useDb } from "../../../lib/index.ts";
import { findPaths } from "../../../lib/system/paths.ts";
import { schemaOf, stepOf } from "./releases.ts";

export interface Site extends AsyncDisposable {
  root: string;
  env: Record<string, string>;
  /** Writes a release's migrations. */
  ship(release: number): Promise<void>;
  /** The tables' shapes, and how many migrations have been applied. */
  readShape(): Promise<{ tables: StoredTables; migrations: number }>;
  /** Calls `read` with a system of this process, which runs no jobs. */
  open<T>(release: number, read: (ctx: Ctx) => Promise<T>): Promise<T>;
}

/** `postgresUrl` is undefined for SQLite. */
export async function createSite(postgresUrl: string | undefined): Promise<Site> {
  const database = await temporaryDatabase(postgresUrl ?? "");
  const root = mkdtempSync(join(tmpdir(), "bothy-soak-"));
  const paths = findPaths(root);
  const env = {
    APP_ENV: "prod",
    APP_SECRET: "0123456789abcdef".repeat(3),
    DATABASE_URL: database.url,
    LOG_LEVEL: "error",
    TAKEOVER_SECONDS: "1",
    NODE_COMPILE_CACHE: join(root, "compiled"),
  };
  const engine = await openEngine(databaseLocation({ config: env, paths }));

  function writeByHand(name: string, sql: string): void {
    const folder = join(paths.migrations, customMigration({ paths }, name));
    for (const file of ["sqlite.sql", "postgres.sql"]) writeFileSync(join(folder, file), sql);
  }

  return {
    root,
    env,
    async ship(release) {
      const { name, flags, fill, sql } = stepOf(release);
      await generateMigration({ schema: schemaOf(release), paths }, { name, flags, fill });
      if (sql) writeByHand(name, sql);
    },
    async readShape() {
      // Takes the lock, since Postgres may still be at work on a killed process's transaction.
      const tx = await engine.begin("schema");
      try {
        const tables = await engine.dialect.describe(tx);
        const hasAny = tables.has("_bothy_migrations");
        const applied = hasAny ? await tx.all("select name from _bothy_migrations") : [];
        return { tables, migrations: applied.length };
      } finally {
        await tx.rollback();
      }
    },
    async open(release, read) {
      const app = { schema: schemaOf(release), features: [], root, env };
      const ctx = await startSystem(app, [useConfig, useDb]);
      return read(ctx).finally(() => stopSystem(ctx));
    },
    async [Symbol.asyncDispose]() {
      await engine.close();
      await database.drop();
      rmSync(root, { recursive: true });
    },
  };
}
