import { mkdirSync, mkdtempDisposableSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { findPaths } from "../../system/paths.ts";
import { createModuleLoader } from "./module-loader.ts";

/** Each way to write the import, with the files that it can mean, the first choice first. */
const meanings: Record<string, string[]> = {
  "./word.ts": ["word.ts"],
  "./word.tsx": ["word.tsx"],
  "./word.js": ["word.js", "word.ts", "word.tsx"],
  "./word": ["word.js", "word.ts", "word.tsx", "word/index.ts"],
  "./moved/word.ts": ["moved/word.ts"],
};
const broken = "does not compile";
const places = [...new Set(Object.values(meanings).flat())];

/** A project in which main.ts imports importer.ts, and that imports a word. */
async function openProject() {
  const folder = mkdtempDisposableSync(join(realpathSync(tmpdir()), "bothy-loader-"));
  const pathOf = (file: string): string => join(folder.path, "src", file);
  const unreported = new Set<string>();

  function save(file: string, text: string | undefined): void {
    mkdirSync(dirname(pathOf(file)), { recursive: true });
    if (text === undefined) rmSync(pathOf(file), { force: true });
    else writeFileSync(pathOf(file), text);
    unreported.add(pathOf(file));
  }

  writeFileSync(join(folder.path, "package.json"), "{}");
  save("steady.ts", "export const state = {};");
  save("main.ts", 'export * from "./steady.ts"; export * from "./importer.ts";');
  const loader = await createModuleLoader(findPaths(folder.path));
  return {
    save,
    /** Does what dev does after a batch of saves. */
    reload(): Promise<Record<string, unknown>> {
      loader.forget([...unreported, pathOf("main.ts")]);
      unreported.clear();
      return loader.import(pathOf("main.ts"));
    },
    async [Symbol.asyncDispose]() {
      await loader[Symbol.asyncDispose]();
      folder.remove();
    },
  };
}

const importers = {
  static: (specifier: string) =>
    `import { word } from "${specifier}"; export const read = () => word;`,
  dynamic: (specifier: string) =>
    `export const read = async () => (await import("${specifier}")).word;`,
};

test.each(["static", "dynamic"])(
  "however files come, go and move, a %s import finds what a fresh start would",
  async (kind) => {
    await using project = await openProject();
    const words = new Map<string, string>();
    let specifier = "./word.ts";
    let steadyState: unknown;

    const place = fc.constantFrom(...places);
    const change = fc.oneof(
      fc.record({ make: place }),
      fc.record({ spoil: place }),
      fc.record({ remove: place }),
      fc.record({ remove: place, make: place }),
      fc.record({ importAs: fc.constantFrom(...Object.keys(meanings)) }),
    );
    const batches = await fc.sample(fc.array(change, { minLength: 1, maxLength: 2 }), {
      seed: 1,
      numRuns: 80,
    });

    const first = [{ make: "word.ts" }, { importAs: specifier }];
    for (const [index, batch] of [first, ...batches].entries()) {
      for (const change of batch) {
        if ("remove" in change && words.delete(change.remove))
          project.save(change.remove, undefined);
        if ("make" in change) {
          words.set(change.make, `${change.make} ${index}`);
          project.save(change.make, `export const word = "${words.get(change.make)}";`);
        }
        if ("spoil" in change) {
          words.set(change.spoil, broken);
          project.save(change.spoil, "export const word = <p>;");
        }
        if ("importAs" in change) {
          specifier = change.importAs;
          project.save("importer.ts", importers[kind](specifier));
        }
      }

      const expected = meanings[specifier]?.map((file) => words.get(file)).find(Boolean);
      const loaded = await project
        .reload()
        .then(async ({ read, state }) => ({ word: await read(), state }))
        .catch((error) => ({ error }));
      const step = `${index}: ${JSON.stringify(batch)}, importing ${specifier}`;
      if (expected === broken) {
        expect(loaded, step).toHaveProperty("error");
        continue;
      }
      if (expected === undefined) {
        expect(loaded, step).toMatchObject({
          error: { message: expect.stringMatching(/Does the file exist/) },
        });
        continue;
      }
      expect(loaded, step).toMatchObject({ word: expected });

      // A module that has nothing to do with the change does not run again.
      steadyState ??= loaded.state;
      expect(loaded.state, step).toBe(steadyState);
    }
  },
);
