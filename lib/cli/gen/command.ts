import { parseArgs } from "node:util";
import { BothyError } from "../../schema/error.ts";
import { ownValue } from "../../schema/objects.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Paths } from "../../system/paths.ts";
import { userPath } from "../support/terminal.ts";
import { applyPlan, type Plan } from "./apply.ts";
import { controlsFile, withControls } from "./controls.ts";
import { crudCode, crudTest } from "./crud-code.ts";
import { featureCode, featureTest } from "./feature-code.ts";
import { parseFields } from "./fields.ts";
import { inferFields } from "./infer.ts";
import { type Name, parseName, pluralOf } from "./names.ts";
import {
  addDocument,
  addFeature,
  needExports,
  openProject,
  ownerField,
  textOf,
} from "./project.ts";
import { readSamples } from "./samples.ts";

export const help = `
Usage: ./task gen KIND NAME …

  feature NAME           A feature with one page, and its test
  crud NAME FIELD…       A document, its migration, pages where each user manages their own, and tests
      --path /PATH       Where the pages go, by default /NAME or its plural
  doc NAME FIELD…        A document and its migration
  doc NAME --from FILE   The same, with the fields inferred from records in a JSON file

A FIELD is NAME:TYPE, or NAME:TYPE:optional. The types are string, text, int, number, boolean, date,
datetime, email, url and enum:A,B. For example:
  ./task gen crud post title:string body:text published:boolean

Nothing is overwritten.`;

const usage = (problem: string): BothyError => new BothyError("E_USAGE", `${problem}\n${help}`);

function parse(
  args: string[],
  option: "path" | "from",
): { name: Name; rest: string[]; value: string | undefined } {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: { [option]: { type: "string" } },
  });
  const [name, ...rest] = positionals;
  if (name === undefined) throw usage("Give a name.");
  return { name: parseName(name), rest, value: values[option] };
}

function pathFrom(given: string | undefined, fallback: Name): string {
  if (given === undefined) return `/${fallback.kebab}`;
  if (/^\/?[\w-]+(\/[\w-]+)*\/?$/.test(given)) return `/${given.replace(/^\/|\/$/g, "")}`;
  throw usage(`--path ${JSON.stringify(given)} must be a plain path, such as /app/posts.`);
}

async function feature(args: string[], paths: Paths): Promise<Plan> {
  const { name, rest, value } = parse(args, "path");
  if (rest.length > 0) throw usage("A feature takes one name and no fields.");
  const path = pathFrom(value, name);
  const project = await openProject(paths);
  const sources = addFeature(project, name, path, featureCode(name, path), featureTest(name, path));
  needExports(project, "src/ui.tsx", ["Page"]);
  return {
    sources,
    notes: [`With ./task dev running, open ${project.sys.config.BASE_URL}${path}`],
  };
}

async function crud(args: string[], paths: Paths): Promise<Plan> {
  const { name, rest, value } = parse(args, "path");
  if (rest.length === 0) throw usage("Give at least one field.");
  const fields = parseFields(rest, ["id", "userId"]);
  const path = pathFrom(value, pluralOf(name));
  const project = await openProject(paths);
  needExports(project, "src/ui.tsx", ["Page", "Field", "Button"]);
  const { schema, exported } = addDocument(project, name, [ownerField(project), ...fields]);
  const controls = withControls(textOf(paths, controlsFile), fields);
  const parts = { name, path, fields, exported };
  return {
    sources: [
      schema,
      ...(controls ? [controls] : []),
      ...addFeature(project, name, path, crudCode(parts), crudTest(parts)),
    ],
    document: name.camel,
    notes: [`With ./task dev running, sign in and open ${project.sys.config.BASE_URL}${path}`],
  };
}

async function doc(args: string[], paths: Paths): Promise<Plan> {
  const { name, rest, value: file } = parse(args, "from");
  if ((file === undefined) === (rest.length === 0))
    throw usage("Give either fields or --from FILE.");
  const { fields, notes } =
    file === undefined
      ? { fields: parseFields(rest, ["id"]), notes: [] }
      : inferFields(readSamples(userPath(file)));
  const { schema } = addDocument(await openProject(paths), name, fields);
  return { sources: [schema], document: name.camel, notes };
}

const generators = { feature, crud, doc };

export async function run([kind = "", ...args]: string[], paths: Paths): Promise<void> {
  const generator = ownValue(generators, kind);
  if (!generator) {
    const hint = didYouMean(kind, Object.keys(generators));
    throw usage(
      kind ? `${JSON.stringify(kind)} is not a generator.${hint}` : "Say what to generate.",
    );
  }
  const plan = await generator(args, paths);
  console.log([...(await applyPlan(paths, plan)), ...plan.notes].join("\n"));
}
