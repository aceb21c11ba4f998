// For the tests of this repository. `./task test` in a project needs no such file.
import { defineConfig } from "vitest/config";
import { appUnderTest } from "./lib/cli/test/vitest-plugin.ts";
import { findPaths } from "./lib/system/paths.ts";

const testsIn = (folders: string) => [`${folders}/**/*.test.{ts,tsx}`];
const exclude = ["**/node_modules/**", "**/*.e2e.test.*"];

const sqliteOnly = "**/*.sqlite.test.*";

// The folders that touch the database run on each engine. Their files share a worker's modules,
// which would take longer to load than to test. So each test must undo its fake timers and spies.
const databaseFolders =
  "{lib/db,lib/jobs,lib/auth,lib/realtime,lib/admin,template,scripts/tests/formats}";
const onEachEngine = {
  include: testsIn(databaseFolders),
  exclude: [...exclude, sqliteOnly],
  isolate: false,
};
const sqlite = { ...onEachEngine, name: "sqlite" };
const postgres = {
  ...onEachEngine,
  name: "postgres",
  globalSetup: "scripts/tests/postgres/global-setup.ts",
  setupFiles: "scripts/tests/postgres/test-setup.ts",
};

// All the others run once, on SQLite, each file in a process of its own.
const once = {
  name: "once",
  include: testsIn("{lib,template,scripts}"),
  exclude: [...exclude, `${databaseFolders}/**/!(*.sqlite).test.{ts,tsx}`],
};

// These need Chromium and take minutes, so they run only when asked for, by project or by file.
const e2e = {
  name: "e2e",
  include: ["{lib,scripts}/**/*.e2e.test.{ts,tsx}"],
  testTimeout: 300_000,
  hookTimeout: 300_000,
};
const wantsE2e = process.argv.slice(2).some((arg) => arg.includes("e2e"));

export default defineConfig({
  plugins: [appUnderTest(findPaths(import.meta.dirname))],
  ssr: { resolve: { conditions: ["bothy-source", "node"] } },
  test: {
    // Each of the e2e tests keeps more than one core busy.
    maxWorkers: wantsE2e ? 1 : "100%",
    env: { APP_ENV: "test" },
    // Generous, because no test measures speed and a busy machine must not fail one.
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 20_000 } },
    projects: [once, sqlite, postgres, ...(wantsE2e ? [e2e] : [])].map((test) => ({
      extends: true,
      test,
    })),
  },
});
