// ./task gen. Each generator checks its arguments and the project, and returns a plan with the new
// text of each file. Only apply.ts writes.
import { parseArgs } from "node:util";
import { BothyError } from "../../schema/error.ts";
import { ownValue } from "../../schema/objects.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Paths } from "../../system/paths.ts";
import { userPath } from "../support/terminal.ts";
import { applyPlan, type GenerationPlan } from "./apply.ts";
import { controlsFile, withControls } from "./controls.ts";
import { crudCode } from "./crud-code.ts";
import { crudTest } from "./crud-test-code.ts";
import { featureCode, featureTest } from "./feature-code.ts";
import { parseFields } from "./fields.ts";
import { inferFields } from "./infer.ts";
import { type NameForms, parseName, pluralOf } from "./names.ts";
import { addNavigationLink } from "./navigation.ts";
import {
  addDocument,
  addFeature,
  loadProject,
  ownerField,
  readAppFile,
  requireExports,
} from "./project.ts";
import { readSamples } from "./samples.ts";
import { planTeams } from "./teams/plan.ts";

export const help = `
Usage: ./task gen KIND NAME …

  feature NAME           A feature with one page, and its test
  crud NAME FIELD…       A document, its migration, pages where each user manages their own, \
and tests
      --path /PATH       Where the pages go, by default /NAME or its plural
  doc NAME FIELD…        A document and its migration
  doc NAME --from FILE   The same, with the fields inferred from records in a JSON file
  teams                  Teams, members with roles, invitations by mail, their rules and tests

A FIELD is NAME:TYPE, or NAME:TYPE:optional. The types are string, text, int, number, boolean, \
date,
datetime, email, url and enum:A,B. For example:
  ./task gen crud post title:string body:text published:boolean

Nothing is overwritten.`;

const usageError = (problem: string): BothyError =>
  new BothyError("E_USAGE", `${problem}\n${help}`);

/** Every generator takes a name, then any fields, and one option that has a value. */
function parseGeneratorArgs(
  args: string[],
  option: "path" | "from",
): { name: NameForms; fieldArgs: string[]; optionValue: string | undefined } {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: { [option]: { type: "string" } },
  });
  const [name, ...fieldArgs] = positionals;
  if (name === undefined) throw usageError("Give a name.");
  return { name: parseName(name), fieldArgs, optionValue: values[option] };
}

/** Such as /app/posts, with or without a slash at either end. */
const plainPath = /^\/?[\w-]+(\/[\w-]+)*\/?$/;
const outerSlashes = /^\/|\/$/g;

/** Returns the path of the new pages: the value of --path, or else one made from a name. */
function routePath(option: string | undefined, fallback: NameForms): string {
  if (option === undefined) return `/${fallback.kebab}`;
  if (plainPath.test(option)) return `/${option.replace(outerSlashes, "")}`;
  throw usageError(`--path ${JSON.stringify(option)} must be a plain path, such as /app/posts.`);
}

async function planFeature(args: string[], paths: Paths): Promise<GenerationPlan> {
  const { name, fieldArgs, optionValue } = parseGeneratorArgs(args, "path");
  if (fieldArgs.length > 0) throw usageError("A feature takes one name and no fields.");
  const path = routePath(optionValue, name);

  const project = await loadProject(paths);
  const sources = addFeature(project, name, path, featureCode(name, path), featureTest(name, path));
  requireExports(project, "src/ui.tsx", ["Page"]);
  return {
    sources,
    notes: [`With ./task dev running, open ${project.sys.config.BASE_URL}${path}`],
  };
}

async function planCrud(args: string[], paths: Paths): Promise<GenerationPlan> {
  const { name, fieldArgs, optionValue } = parseGeneratorArgs(args, "path");
  if (fieldArgs.length === 0) throw usageError("Give at least one field.");
  const fields = parseFields(fieldArgs, ["id", "userId"]);
  const path = routePath(optionValue, pluralOf(name));

  const project = await loadProject(paths);
  requireExports(project, "src/ui.tsx", ["Page", "Field", "Button"]);
  const { schema, exportName } = addDocument(project, name, [ownerField(project), ...fields]);
  const sources = [schema];

  const controls = withControls(readAppFile(paths, controlsFile), fields);
  if (controls) sources.push(controls);

  const crud = { name, path, fields, exportName };
  sources.push(...addFeature(project, name, path, crudCode(crud), crudTest(crud)));
  const link = addNavigationLink(project, { path, label: pluralOf(name).title });
  return {
    sources: [...sources, ...link.sources],
    document: name.camel,
    notes: [
      ...link.notes,
      `With ./task dev running, sign in and open ${project.sys.config.BASE_URL}${path}`,
    ],
  };
}

async function planDoc(args: string[], paths: Paths): Promise<GenerationPlan> {
  const { name, fieldArgs, optionValue: sampleFile } = parseGeneratorArgs(args, "from");
  const hasFile = sampleFile !== undefined;
  const hasFields = fieldArgs.length > 0;
  if (hasFile === hasFields) throw usageError("Give either fields or --from FILE.");

  const { fields, notes } = hasFile
    ? inferFields(readSamples(userPath(sampleFile)))
    : { fields: parseFields(fieldArgs, ["id"]), notes: [] };
  const { schema } = addDocument(await loadProject(paths), name, fields);
  return { sources: [schema], document: name.camel, notes };
}

const generators = { feature: planFeature, crud: planCrud, doc: planDoc, teams: planTeams };

export async function run([name = "", ...args]: string[], paths: Paths): Promise<void> {
  if (!name) throw usageError("Say what to generate.");
  const generator = ownValue(generators, name);
  if (!generator) {
    const hint = didYouMean(name, Object.keys(generators));
    throw usageError(`${JSON.stringify(name)} is not a generator.${hint}`);
  }

  const plan = await generator(args, paths);
  const fileLines = await applyPlan(paths, plan);
  console.log([...fileLines, ...plan.notes].join("\n"));
}
