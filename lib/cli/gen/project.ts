// What the generators ask of the app, and the changes to its files that they share. Nothing here
// writes: each change is returned as the file's new text.
import { existsSync, lstatSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { doc } from "../../db/documents/doc.ts";
import { documentsOf, infoOf, isDoc } from "../../db/documents/doc-info.ts";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import type { System } from "../../system/system.ts";
import { idleSystem, loadApp } from "../app-loader/load-app.ts";
import type { Exports } from "../app-loader/module-loader.ts";
import { checkMigrations } from "../db/check.ts";
import type { FieldDeclaration } from "./fields.ts";
import { freeName, type NameForms } from "./names.ts";
import { withFeature } from "./register-feature.ts";
import { namesIn, type SourceFile, withImport, withStatement } from "./source.ts";

/** The app as it is before a generator has changed it. */
export interface LoadedProject {
  sys: System;
  /** The exports of each loaded file in src/, by a name such as "schema". */
  modules: Record<string, Exports>;
}

export async function loadProject(paths: Paths): Promise<LoadedProject> {
  await using loaded = await loadApp(paths);
  return { sys: await idleSystem(loaded.app), modules: loaded.modules() };
}

/** Returns the text of a file such as "src/main.ts", or undefined if the app has no such file. */
export function readAppFile(paths: Paths, file: string): string | undefined {
  const path = join(paths.app, file);
  return existsSync(path) ? readFileSync(path, "utf8") : undefined;
}

const projectError = (message: string): BothyError => new BothyError("E_GEN_PROJECT", message);
const takenError = (message: string): BothyError => new BothyError("E_GEN_TAKEN", message);

export function requireSource({ sys }: LoadedProject, file: string): SourceFile {
  const text = readAppFile(sys.paths, file);
  if (text === undefined) {
    throw projectError(`The generators need ${file}, as the template has it.`);
  }
  return { file, text };
}

/** Throws unless the app still has the parts of the template that generated code imports. */
export function requireExports(
  { sys, modules }: LoadedProject,
  file: string,
  names: string[],
): void {
  const moduleName = file.replace(/^src\//, "").replace(/\.tsx?$/, "");
  // A module's name has no extension, so it could come from a file that the import would miss.
  const exports = readAppFile(sys.paths, file) === undefined ? undefined : modules[moduleName];
  const missing = names.filter((name) => !exports?.[name]);
  if (missing.length === 0) return;
  throw projectError(
    `The generated code needs ${file} to export ${missing.join(", ")}, as the template does.`,
  );
}

function checkFilesAreFree({ sys }: LoadedProject, stem: string): void {
  for (const ending of [".tsx", ".ts", ".test.ts", ".test.tsx"]) {
    const file = stem + ending;
    // Unlike existsSync, this also sees a link that leads nowhere.
    if (!lstatSync(join(sys.paths.app, file), { throwIfNoEntry: false })) continue;
    throw takenError(
      `${file} exists, and nothing is overwritten. Choose another name, or delete it.`,
    );
  }
}

/** Throws if the app serves anything at `path` or below it. */
function checkPathIsFree({ sys }: LoadedProject, path: string): void {
  const servedPaths = ["/assets", ...sys.routes.map((route) => route.path)];
  const clash = servedPaths.find((served) => `${served}/`.startsWith(`${path}/`));
  if (!clash) return;
  throw takenError(
    `The app already serves ${clash}. Choose another name, or another path with --path.`,
  );
}

/** Returns a feature's two new files, and src/main.ts with the feature in its list. */
export function addFeature(
  project: LoadedProject,
  name: NameForms,
  path: string,
  code: string,
  test: string,
): SourceFile[] {
  const stem = `src/feat/${name.kebab}`;
  checkFilesAreFree(project, stem);
  checkPathIsFree(project, path);
  requireExports(project, "src/config.ts", ["settings"]);

  return [
    { file: `${stem}.tsx`, text: code },
    { file: `${stem}.test.ts`, text: test },
    withFeature(requireSource(project, "src/main.ts"), name.camel, `./feat/${name.kebab}.tsx`),
  ];
}

/** Returns the field that ties a document to the user who owns it. */
export function ownerField({ modules }: LoadedProject): FieldDeclaration {
  for (const [exportName, value] of Object.entries(modules.schema ?? {})) {
    if (isDoc(value) && infoOf(value).name === "user") {
      return { name: "userId", zod: `ref(${exportName}, { onDelete: "cascade" })` };
    }
  }
  throw projectError('Pages with an owner need a document named "user" in src/schema.ts.');
}

function checkCanAddDocument(
  { sys }: LoadedProject,
  name: string,
  fields: FieldDeclaration[],
): void {
  const existingNames = documentsOf(sys.schema).map((table) => infoOf(table).name);
  const clash = existingNames.find((existing) => existing.toLowerCase() === name.toLowerCase());
  if (clash) throw takenError(`The schema already has the document ${clash}. Choose another name.`);

  // A trial document, made only because doc() throws for a name that it does not allow.
  doc(name, Object.fromEntries(fields.map((field) => [field.name, z.string()])));

  // If the schema were ahead of the migrations, the new migration would carry other changes too.
  checkMigrations(sys);
}

/** Returns src/schema.ts with one more document, and the name that it is exported by. */
export function addDocument(
  project: LoadedProject,
  { camel }: NameForms,
  fields: FieldDeclaration[],
): { schema: SourceFile; exportName: string } {
  checkCanAddDocument(project, camel, fields);

  let schema = requireSource(project, "src/schema.ts");
  schema = withImport(schema, "doc", "bothy");
  schema = withImport(schema, "z", "zod");
  if (fields.some(({ zod }) => zod.startsWith("ref("))) schema = withImport(schema, "ref", "bothy");

  // "ref" is kept free even where it is not imported yet, since a later document may need it.
  const exportName = freeName(camel, "Doc", namesIn(schema).add("ref"));
  const lines = fields.map(({ name, zod }) => `  ${name}: ${zod},\n`).join("");
  const declaration = `export const ${exportName} = doc("${camel}", {\n${lines}});`;
  return { schema: withStatement(schema, declaration), exportName };
}
