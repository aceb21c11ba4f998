import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { findDoc } from "../../db/documents/doc-info.ts";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { generateMigration } from "../db/generate.ts";
import { tool } from "../support/package.ts";
import { openProject, textOf } from "./project.ts";
import type { Source } from "./source.ts";

/** All that a generator wants to write. */
export interface Plan {
  sources: Source[];
  /** The new document, if there is one to write a migration for. */
  document?: string;
  /** What to tell the person afterwards. */
  notes: string[];
}

/** By the project's own Biome and its settings, so that the result passes `./task lint`. */
function formatted(paths: Paths, { file, text }: Source): string {
  const biome = tool(paths.root, "biome");
  if (!existsSync(biome)) return text;
  const args = [
    "check",
    "--write",
    "--linter-enabled=false",
    `--stdin-file-path=${join(paths.app, file)}`,
  ];
  const run = (input: string): string =>
    execFileSync(biome, args, { cwd: paths.root, input, stdio: "pipe" }).toString();
  try {
    return run(text);
  } catch (cause) {
    throw new BothyError(
      "E_PROGRAM_FAILED",
      `Biome could not format ${file}: ${(cause as Error).message}`,
      { cause },
    );
  }
}

async function checkAndMigrate(
  paths: Paths,
  document: string | undefined,
): Promise<string | undefined> {
  const { sys } = await openProject(paths);
  if (document === undefined) return undefined;
  if (!findDoc(sys.schema, document)) {
    throw new BothyError(
      "E_GEN_PROJECT",
      'src/main.ts must pass startSystem `import * as schema from "./schema.ts"`.',
    );
  }
  return generateMigration(sys, { name: `add_${document}` });
}

/** Writes all of a plan, or if the app does not load with it, none. Gives a line about each file. */
export async function applyPlan(paths: Paths, { sources, document }: Plan): Promise<string[]> {
  const changes = sources.map((source) => ({
    path: join(paths.app, source.file),
    before: textOf(paths, source.file),
    after: formatted(paths, source),
  }));
  const written: typeof changes = [];
  try {
    for (const change of changes) {
      mkdirSync(dirname(change.path), { recursive: true });
      writeFileSync(change.path, change.after, { flag: change.before === undefined ? "wx" : "w" });
      written.push(change);
    }
    const migration = await checkAndMigrate(paths, document);
    const line = (verb: string, path: string): string => `  ${verb}  ${relative(paths.root, path)}`;
    return [
      ...changes.map(({ path, before }) =>
        line(before === undefined ? "created" : "updated", path),
      ),
      ...(migration ? [`${line("created", join(paths.migrations, migration))}/`] : []),
    ];
  } catch (error) {
    for (const { path, before } of written.toReversed()) {
      if (before === undefined) rmSync(path);
      else writeFileSync(path, before);
    }
    console.error("Nothing was changed.");
    throw error;
  }
}
