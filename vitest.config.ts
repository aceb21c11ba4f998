// For the tests of this repository. `./task test` in a project needs no such file.
import { defineConfig } from "vitest/config";
import { appUnderTest } from "./lib/cli/test/vitest-plugin.ts";
import { findPaths } from "./lib/system/paths.ts";
import { memoryFolder } from "./scripts/tests/memory-folder.ts";

const testsIn = (folders: string) => [`${folders}/**/*.test.{ts,tsx}`];
const exclude = ["**/node_modules/**", "**/*.e2e.test.*"];

const sqliteOnly = "**/*.sqlite.test.*";

// Test files share a worker's modules, which would take longer to load than to test.
const restoreGlobals = "scripts/tests/restore-globals.ts";
const sharingWorkers = { isolate: false, setupFiles: [restoreGlobals] };

// The folders that touch the database run on each engine.
const databaseFolders =
  "{lib/db,lib/jobs,lib/auth,lib/realtime,lib/admin,lib/backups,template,scaffolds,scripts/tests/formats}";
const onEachEngine = {
  ...sharingWorkers,
  include: testsIn(databaseFolders),
  exclude: [...exclude, sqliteOnly],
  // Their concurrent tests mostly sleep.
  maxConcurrency: 9,
};
// SQLite's tests would spend much of their time waiting for the disk.
const TMPDIR = memoryFolder();
const sqlite = { ...onEachEngine, name: "sqlite", env: TMPDIR ? { TMPDIR } : {} };
const postgres = {
  ...onEachEngine,
  name: "postgres",
  globalSetup: "scripts/tests/postgres/global-setup.ts",
  setupFiles: [restoreGlobals, "scripts/tests/postgres/test-setup.ts"],
};

// These need modules that have not been loaded yet, so each file has a process of its own.
const isolated = {
  name: "isolated",
  include: [...testsIn("lib/cli/{app-loader,test}"), "lib/db/documents/id.sqlite.test.ts"],
  exclude,
};

// All the others run once, on SQLite.
const once = {
  ...sharingWorkers,
  name: "once",
  include: testsIn("{lib,template,scripts}"),
  exclude: [...exclude, ...isolated.include, `${databaseFolders}/**/!(*.sqlite).test.{ts,tsx}`],
};

// These need Chromium and take minutes, so they run only when asked for, by project or by file.
const e2e = {
  name: "e2e",
  include: ["{lib,scaffolds,scripts}/**/*.e2e.test.{ts,tsx}"],
  testTimeout: 300_000,
  hookTimeout: 300_000,
};
const wantsE2e = process.argv.slice(2).some((arg) => arg.includes("e2e"));

export default defineConfig({
  plugins: [appUnderTest(findPaths(import.meta.dirname))],
  ssr: { resolve: { conditions: ["bothy-source", "node"] } },
  test: {
    maxWorkers: "100%",
    env: { APP_ENV: "test" },
    // Generous, because no test measures speed and a busy machine must not fail one.
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 20_000 } },
    projects: [isolated, once, sqlite, postgres, ...(wantsE2e ? [e2e] : [])].map((test) => ({
      extends: true,
      test,
    })),
  },
});
