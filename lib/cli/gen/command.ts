// ./task gen. Each generator checks its arguments and the project, and returns a plan with the new
// text of each file. Only apply.ts writes.
import { type ParseArgsOptionsConfig, parseArgs } from "node:util";
import { BothyError } from "../../schema/error.ts";
import { ownValue } from "../../schema/objects.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Paths } from "../../system/paths.ts";
import { userPath } from "../support/terminal.ts";
import { applyPlan, type GenerationPlan } from "./apply.ts";
import { planCrudPages } from "./crud/plan.ts";
import { featureCode, featureTest } from "./feature-code.ts";
import { parseFields } from "./fields.ts";
import { inferFields } from "./infer.ts";
import { knownDocumentsIn } from "./known-documents.ts";
import { type NameForms, parseName, pluralOf } from "./names.ts";
import { addDocument, addFeature, draftDocument, loadProject, requireExports } from "./project.ts";
import { resolveRefs } from "./refs.ts";
import { readSamples } from "./samples.ts";
import { planTeams } from "./teams/plan.ts";

export const help = `
Usage: ./task gen KIND NAME …

  feature NAME           A feature with one page, and its test
  crud NAME FIELD…       A document, its migration, pages where each user manages their own, \
and tests
      --path /PATH       Where the pages go, by default /NAME or its plural
      --team             The rows belong to a team, and the pages show the current team's
  doc NAME FIELD…        A document and its migration
  doc NAME --from FILE   The same, with the fields inferred from records in a JSON file
  teams                  Teams, members with roles, invitations by mail, their rules and tests

A FIELD is NAME:TYPE, or NAME:TYPE:optional. The types are string, text, int, number, boolean, \
date,
datetime, email, url, image, file, enum:A,B and ref:DOCUMENT. For example:
  ./task gen crud post title:string body:text cover:image:optional author:ref:user

Nothing is overwritten.`;

const usageError = (problem: string): BothyError =>
  new BothyError("E_USAGE", `${problem}\n${help}`);

interface GeneratorArgs {
  name: NameForms;
  fieldArgs: string[];
  optionValue: string | undefined;
  hasFlag: boolean;
}

/** Every generator takes a name, then any fields, one option that has a value, and maybe a flag. */
function parseGeneratorArgs(args: string[], option: "path" | "from", flag?: "team"): GeneratorArgs {
  const options: ParseArgsOptionsConfig = { [option]: { type: "string" } };
  if (flag) options[flag] = { type: "boolean" };
  const { values, positionals } = parseArgs({ args, allowPositionals: true, options });
  const [name, ...fieldArgs] = positionals;
  if (name === undefined) throw usageError("Give a name.");
  return {
    name: parseName(name),
    fieldArgs,
    optionValue: values[option] as string | undefined,
    hasFlag: flag !== undefined && values[flag] === true,
  };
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
  const { name, fieldArgs, optionValue, hasFlag } = parseGeneratorArgs(args, "path", "team");
  if (fieldArgs.length === 0) throw usageError("Give at least one field.");
  const fields = parseFields(fieldArgs, ["id", hasFlag ? "teamId" : "userId"]);
  const path = routePath(optionValue, pluralOf(name));
  return planCrudPages(await loadProject(paths), { name, path, fields, forTeam: hasFlag });
}

async function planDoc(args: string[], paths: Paths): Promise<GenerationPlan> {
  const { name, fieldArgs, optionValue: sampleFile } = parseGeneratorArgs(args, "from");
  const hasFile = sampleFile !== undefined;
  const hasFields = fieldArgs.length > 0;
  if (hasFile === hasFields) throw usageError("Give either fields or --from FILE.");

  const inferred = hasFile ? inferFields(readSamples(userPath(sampleFile))) : undefined;
  const given = parseFields(fieldArgs, ["id"]);

  const project = await loadProject(paths);
  const own = draftDocument(project, name, inferred?.fields ?? given);
  const existing = knownDocumentsIn(project.modules.schema);
  const schema = addDocument(project, own, inferred?.fields ?? resolveRefs(given, existing, own));
  return { sources: [schema], document: name.camel, notes: inferred?.notes ?? [] };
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
