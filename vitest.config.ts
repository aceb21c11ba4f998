import { defineConfig } from "vitest/config";

const conditions = ["bothy-source", "node", "import"];
const tests = (folders: string) => `${folders}/**/*.test.{ts,tsx}`;
const exclude = ["**/node_modules/**", "**/*.e2e.test.*"];

export default defineConfig({
  oxc: { jsx: { runtime: "automatic", importSource: "bothy" } },
  ssr: { resolve: { conditions } },
  test: {
    env: { APP_ENV: "test" },
    // Generous, because no test measures speed and a busy machine must not fail one.
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 20_000 } },
    projects: [
      { extends: true, test: { name: "sqlite", include: [tests("{lib,template,scripts}")], exclude } },
      {
        extends: true,
        test: {
          name: "postgres",
          include: [tests("{lib/db,lib/jobs,lib/auth,lib/realtime,lib/admin,template}")],
          exclude: [...exclude, "**/*.sqlite.test.*"],
          globalSetup: "scripts/postgres/global-setup.ts",
          setupFiles: "scripts/postgres/test-setup.ts",
        },
      },
      {
        extends: true,
        test: {
          name: "e2e",
          include: ["{lib,scripts}/**/*.e2e.test.{ts,tsx}"],
          testTimeout: 300_000,
          hookTimeout: 300_000,
        },
      },
    ],
  },
});
