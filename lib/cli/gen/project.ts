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
import type { Inferred } from "./infer.ts";
import { freeName, type Name } from "./names.ts";
import { namesIn, type Source, withFeature, withImport, withStatement } from "./source.ts";

/** The app as it is before a generator has changed it. */
export interface Project {
  sys: System;
  modules: Record<string, Exports>;
}

export async function openProject(paths: Paths): Promise<Project> {
  await using loaded = await loadApp(paths);
  return { sys: await idleSystem(loaded.app), modules: loaded.modules() };
}

export function textOf(paths: Paths, file: string): string | undefined {
  return existsSync(join(paths.app, file))
    ? readFileSync(join(paths.app, file), "utf8")
    : undefined;
}

function sourceOf({ sys }: Project, file: string): Source {
  const text = textOf(sys.paths, file);
  if (text === undefined)
    throw new BothyError("E_GEN_PROJECT", `The generators need ${file}, as the template has it.`);
  return { file, text };
}

const taken = (message: string): BothyError => new BothyError("E_GEN_TAKEN", message);

/** Makes sure of the parts of the template that generated code imports. */
export function needExports({ sys, modules }: Project, file: string, names: string[]): void {
  const exports = modules[file.replace(/^src\/|\.tsx?$/g, "")];
  const missing = names.filter((name) => !exports?.[name] || textOf(sys.paths, file) === undefined);
  if (missing.length === 0) return;
  throw new BothyError(
    "E_GEN_PROJECT",
    `The generated code needs ${file} to export ${missing.join(", ")}, as the template does.`,
  );
}

function checkPathIsFree({ sys }: Project, path: string): void {
  const used = ["/assets", ...sys.routes.map((route) => route.path)].find((it) =>
    `${it}/`.startsWith(`${path}/`),
  );
  if (used)
    throw taken(
      `The app already serves ${used}. Choose another name, or another path with --path.`,
    );
}

/** A feature's two new files, and src/main.ts with the feature in its list. */
export function addFeature(
  project: Project,
  name: Name,
  path: string,
  code: string,
  test: string,
): Source[] {
  const stem = `src/feat/${name.kebab}`;
  const existing = [".tsx", ".ts", ".test.ts", ".test.tsx"]
    .map((ending) => stem + ending)
    .find((file) => lstatSync(join(project.sys.paths.app, file), { throwIfNoEntry: false }));
  if (existing)
    throw taken(
      `${existing} exists, and nothing is overwritten. Choose another name, or delete it.`,
    );
  checkPathIsFree(project, path);
  needExports(project, "src/config.ts", ["settings"]);
  return [
    { file: `${stem}.tsx`, text: code },
    { file: `${stem}.test.ts`, text: test },
    withFeature(sourceOf(project, "src/main.ts"), name.camel, `./feat/${name.kebab}.tsx`),
  ];
}

/** The field that ties a document to the user who owns it. */
export function ownerField({ modules }: Project): Inferred["fields"][number] {
  const [name] =
    Object.entries(modules.schema ?? {}).find(
      ([, it]) => isDoc(it) && infoOf(it).name === "user",
    ) ?? [];
  if (!name)
    throw new BothyError(
      "E_GEN_PROJECT",
      'Pages with an owner need a document named "user" in src/schema.ts.',
    );
  return { name: "userId", zod: `ref(${name}, { onDelete: "cascade" })` };
}

/** src/schema.ts with one more document, and the name that it is exported by. */
export function addDocument(
  project: Project,
  { camel }: Name,
  fields: Inferred["fields"],
): { schema: Source; exported: string } {
  const twin = documentsOf(project.sys.schema).find(
    (it) => infoOf(it).name.toLowerCase() === camel.toLowerCase(),
  );
  if (twin)
    throw taken(`The schema already has the document ${infoOf(twin).name}. Choose another name.`);
  // For its rules about names.
  doc(camel, Object.fromEntries(fields.map(({ name }) => [name, z.string()])));
  // Otherwise the new migration would carry other changes with it.
  checkMigrations(project.sys);

  let schema = withImport(
    withImport(sourceOf(project, "src/schema.ts"), "doc", "bothy"),
    "z",
    "zod",
  );
  if (fields.some(({ zod }) => zod.startsWith("ref("))) schema = withImport(schema, "ref", "bothy");
  const exported = freeName(camel, "Doc", namesIn(schema).add("ref"));
  const lines = fields.map(({ name, zod }) => `  ${name}: ${zod},\n`).join("");
  return {
    schema: withStatement(schema, `export const ${exported} = doc("${camel}", {\n${lines}});`),
    exported,
  };
}
