import { mkdirSync, mkdtempDisposableSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { layerProblems } from "./layers.ts";

test("the layer check finds each kind of fault, and nothing else", () => {
  using root = mkdtempDisposableSync(join(tmpdir(), "bothy-layers-"));
  const files = {
    "schema/a.ts": 'import "node:fs";',
    "db/a.ts": '// é\nconst lazy = () => import("../web/a.ts");',
    "db/a.test.ts": 'import "../web/a.ts";',
    "web/a.ts": 'import type { B } from "./b.ts"; import "../schema/a.ts";',
    "web/b.ts": 'export * from "./a.ts"; import "vite";',
    "cli/a.ts": 'import "vite";',
    "stray/a.ts": "",
  };
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root.path, name)), { recursive: true });
    writeFileSync(join(root.path, name), text);
  }
  expect(layerProblems(root.path)).toEqual([
    "db/a.ts imports web/a.ts, from a later layer",
    "schema/a.ts runs in browsers, but imports node:fs",
    "stray/a.ts is in no layer",
    "web/b.ts runs in production, but imports vite",
    "import cycle: web/a.ts → web/b.ts → web/a.ts",
  ]);
});
