import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { findDoc } from "../../db/documents/doc-info.ts";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { generateMigration } from "../db/generate.ts";
import { tool } from "../support/package.ts";
import { type LoadedProject, loadProject, readAppFile } from "./project.ts";
import type { SourceFile } from "./source.ts";

/** All that a generator wants to write. */
export interface GenerationPlan {
  sources: SourceFile[];
  /** The new document, if there is one to write a migration for. */
  document?: string;
  /** What to tell the user afterwards. */
  notes: string[];
}

interface FileEdit {
  path: string;
  /** Undefined for a new file. */
  before: string | undefined;
  after: string;
}

/** Formats with the project's own Biome and settings, so that the result passes `./task lint`. */
function formatWithBiome(paths: Paths, { file, text }: SourceFile): string {
  const biome = tool(paths.root, "biome");
  if (!existsSync(biome)) return text;

  const args = [
    "check",
    "--write",
    "--linter-enabled=false",
    `--stdin-file-path=${join(paths.app, file)}`,
  ];
  try {
    return execFileSync(biome, args, { cwd: paths.root, input: text, stdio: "pipe" }).toString();
  } catch (cause) {
    const message = `Biome could not format ${file}: ${(cause as Error).message}`;
    throw new BothyError("E_PROGRAM_FAILED", message, { cause });
  }
}

function writeEdit({ path, before, after }: FileEdit): void {
  mkdirSync(dirname(path), { recursive: true });
  // "wx" fails if the file has appeared since the plan was made.
  writeFileSync(path, after, { flag: before === undefined ? "wx" : "w" });
}

function undoEdit({ path, before }: FileEdit): void {
  if (before === undefined) rmSync(path);
  else writeFileSync(path, before);
}

/** Writes the migration for a new document, and returns its name. */
async function migrateDocument(
  { sys }: LoadedProject,
  document: string,
): Promise<string | undefined> {
  if (!findDoc(sys.schema, document)) {
    throw new BothyError(
      "E_GEN_PROJECT",
      'src/main.ts must pass startSystem `import * as schema from "./schema.ts"`.',
    );
  }
  return generateMigration(sys, { name: `add_${document}` });
}

function reportLines(paths: Paths, edits: FileEdit[], migration: string | undefined): string[] {
  const line = (verb: string, path: string): string => `  ${verb}  ${relative(paths.root, path)}`;
  const lines = edits.map(({ path, before }) =>
    line(before === undefined ? "created" : "updated", path),
  );
  if (migration) lines.push(`${line("created", join(paths.migrations, migration))}/`);
  return lines;
}

/** Writes all of a plan or, if the app does not load with it, none. Returns a line a file. */
export async function applyPlan(
  paths: Paths,
  { sources, document }: GenerationPlan,
): Promise<string[]> {
  const edits: FileEdit[] = sources.map((source) => ({
    path: join(paths.app, source.file),
    before: readAppFile(paths, source.file),
    after: formatWithBiome(paths, source),
  }));

  const written: FileEdit[] = [];
  try {
    for (const edit of edits) {
      writeEdit(edit);
      written.push(edit);
    }

    // Throws if the new code has broken the app.
    const project = await loadProject(paths);
    const migration = document === undefined ? undefined : await migrateDocument(project, document);
    return reportLines(paths, edits, migration);
  } catch (error) {
    for (const edit of written.toReversed()) undoEdit(edit);
    console.error("Nothing was changed.");
    throw error;
  }
}
