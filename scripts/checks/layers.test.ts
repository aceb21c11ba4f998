import { expect, test } from "vitest";
import { layerProblems } from "./layers.ts";
import { libraryWith } from "./library.fixture.ts";

test("the layer check finds each kind of fault, and nothing else", () => {
  const root = libraryWith({
    "schema/a.ts": 'import "node:fs";',
    "db/log/a.ts": '// é\nconst lazy = () => import("../../web/a.ts");',
    "db/a.test.ts": 'import "../web/a.ts";',
    "web/a.ts": 'import type { B } from "./b.ts"; import "../schema/a.ts";',
    "web/b.ts": 'export * from "./a.ts"; import "vite";',
    "cli/a.ts": 'import "vite";',
    "stray/a.ts": "",
  });
  expect(layerProblems(root)).toEqual([
    "db/log/a.ts imports web/a.ts, from a later layer",
    "schema/a.ts runs in browsers, but imports node:fs",
    "stray/a.ts is in no layer",
    "web/b.ts runs in production, but imports vite",
    "import cycle: web/a.ts → web/b.ts → web/a.ts",
  ]);
});

test("the folders of db have an order too, and keep the engines and the log to themselves", () => {
  const root = libraryWith({
    "cli/a.ts": 'import "../db/engines/sqlite/a.ts";',
    "db/engines/a.ts": 'import "./sqlite/a.ts";',
    "db/engines/sqlite/a.ts": 'const table = "_bothy_log";',
    "db/log/a.ts": 'import "../engines/a.ts"; const table = "_bothy_log";',
    "db/loose.ts": "",
    "db/store/a.ts": 'import "../log/a.ts"; import "../engines/sqlite/a.ts";',
    "jobs/a.ts": 'import "../db/log/a.ts"; const sql = "select * from _bothy_log";',
    "web/a.ts": 'schema._zod.def; table[Symbol.for("drizzle:Name")];',
  });
  expect(layerProblems(root)).toEqual([
    "db/loose.ts is in no layer",
    "db/store/a.ts imports db/log/a.ts, from a later layer",
    "db/store/a.ts must serve both engines, but imports db/engines/sqlite/a.ts",
    "jobs/a.ts knows the log's table. Leave that to db/log and db/engines",
    "web/a.ts knows Zod's internals. Leave that to schema/zod-internals.ts",
    "web/a.ts knows Drizzle's internals. Leave that to db/queries/drizzle-internals.ts",
  ]);
});
