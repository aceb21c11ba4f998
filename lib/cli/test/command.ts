import { parseCLI, startVitest } from "vitest/node";
import type { Paths } from "../../system/paths.ts";
import { thisLibrary } from "../app-loader/vite.ts";
import { appUnderTest } from "./vitest-plugin.ts";

export const help = `
Usage: ./task test [FILE…] [Vitest's options]

Runs the tests once. Try --watch, or -t "part of a test's name".
With DATABASE_URL set to a Postgres server, each test system gets a database of its own there.`;

export async function run(args: string[], paths: Paths): Promise<void> {
  process.env.APP_ENV = "test";
  const { filter, options } = parseCLI(["vitest", ...args]);
  const vitest = await startVitest(
    "test",
    filter,
    { root: paths.root, watch: false, ...options },
    { plugins: [thisLibrary(), appUnderTest(paths)] },
  );
  if (!vitest.shouldKeepServer()) await vitest.exit();
}
