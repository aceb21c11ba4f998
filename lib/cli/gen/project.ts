// What the generators ask of the app, and the changes to its files that they share. Nothing here
// writes: each change is returned as the file's new text.
import { existsSync, lstatSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { doc } from "../../db/documents/doc.ts";
import { documentsOf, infoOf } from "../../db/documents/doc-info.ts";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import type { System } from "../../system/system.ts";
import { idleSystem, loadApp } from "../app-loader/load-app.ts";
import type { Exports } from "../app-loader/module-loader.ts";
import { checkMigrations } from "../db/check.ts";
import { type FieldDeclaration, holdsFile } from "./fields.ts";
import { type KnownDocument, knownDocument } from "./known-documents.ts";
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

/** Returns a file that generated features share, unless an earlier run has written it. */
export function addSharedFile({ sys }: LoadedProject, shared: SourceFile): SourceFile[] {
  const text = readAppFile(sys.paths, shared.file);
  if (text === undefined) return [shared];

  const present = namesIn({ file: shared.file, text });
  const exported = shared.text.match(/(?<=^export (?:const|function|async function) )\w+/gm) ?? [];
  const missing = exported.filter((name) => !present.has(name));
  if (missing.length === 0) return [];
  throw takenError(
    `${shared.file} exists and lacks ${missing.join(", ")}, and nothing is overwritten. ` +
      "Give that file another name.",
  );
}

/** A schema that says as much about a field as a ref to its document needs: whether it is text. */
function standIn({ zod }: FieldDeclaration): z.ZodType {
  const schema = /^z\.(string|email|url)\(/.test(zod) ? z.string() : z.number();
  return zod.endsWith(".optional()") ? schema.optional() : schema;
}

/** Checks that the app can take a new document, and returns it as far as it is known yet. */
export function draftDocument(
  project: LoadedProject,
  { camel: name }: NameForms,
  fields: FieldDeclaration[],
): KnownDocument {
  const existingNames = documentsOf(project.sys.schema).map((table) => infoOf(table).name);
  const clash = existingNames.find((existing) => existing.toLowerCase() === name.toLowerCase());
  if (clash) throw takenError(`The schema already has the document ${clash}. Choose another name.`);

  // doc() throws for a name that it does not allow.
  const draft = doc(name, Object.fromEntries(fields.map((field) => [field.name, standIn(field)])));

  // If the schema were ahead of the migrations, the new migration would carry other changes too.
  checkMigrations(project.sys);

  // "ref" is kept free even where it is not imported yet, since a later document may need it.
  const taken = namesIn(requireSource(project, "src/schema.ts")).add("doc").add("z").add("ref");
  if (fields.some(holdsFile)) taken.add("attachment");
  return knownDocument(infoOf(draft), freeName(name, "Doc", taken));
}

/** Returns src/schema.ts with one more document. `options` are those of `doc`. */
export function addDocument(
  project: LoadedProject,
  { name, exportName }: KnownDocument,
  fields: FieldDeclaration[],
  options?: object,
): SourceFile {
  let schema = requireSource(project, "src/schema.ts");
  schema = withImport(schema, "doc", "bothy");
  if (fields.some(({ zod }) => zod.startsWith("z."))) schema = withImport(schema, "z", "zod");
  if (fields.some(({ zod }) => zod.startsWith("ref("))) schema = withImport(schema, "ref", "bothy");

  // The app may have a document that is called `attachment`.
  const maker = project.modules.schema?.attachment ? "attachmentField" : "attachment";
  if (fields.some(holdsFile)) schema = withImport(schema, "attachment", "bothy", maker);

  const lines = fields
    .map(({ name, zod }) => `  ${name}: ${zod.replace(/^attachment/, maker)},\n`)
    .join("");
  const more = options ? `, ${JSON.stringify(options)}` : "";
  return withStatement(schema, `export const ${exportName} = doc("${name}", {\n${lines}}${more});`);
}
