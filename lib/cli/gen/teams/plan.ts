// ./task gen teams. The code that it writes is kept as source files in scaffolds/teams/, where the
// repository's lint and tests reach it.
import { lstatSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { documentsOf, infoOf, isDoc } from "../../../db/documents/doc-info.ts";
import { BothyError } from "../../../schema/error.ts";
import type { Paths } from "../../../system/paths.ts";
import { checkMigrations } from "../../db/check.ts";
import { libraryRoot } from "../../support/package.ts";
import type { GenerationPlan } from "../apply.ts";
import { addNavigationLink } from "../navigation.ts";
import { type LoadedProject, loadProject, requireExports, requireSource } from "../project.ts";
import { withFeature } from "../register-feature.ts";
import { namesIn, type SourceFile, statementsOf, withImport, withStatement } from "../source.ts";

const scaffold = join(libraryRoot, "scaffolds/teams");
const featureFolder = "src/feat/teams";

const documentNames = ["team", "member", "invitation"];
const schemaExports = [...documentNames, "teamRoles"];
const servedPaths = ["/teams", "/invitations"];

const readScaffold = (file: string): SourceFile => ({
  file,
  text: readFileSync(join(scaffold, file), "utf8"),
});

const featureFiles = (): SourceFile[] =>
  readdirSync(join(scaffold, featureFolder))
    .sort()
    .map((name) => readScaffold(`${featureFolder}/${name}`));

/** Returns what the app already has of the names that teams need, each as a phrase. */
function takenNames(project: LoadedProject, files: SourceFile[]): string[] {
  const { sys, modules } = project;
  const documents = documentsOf(sys.schema)
    .map((table) => infoOf(table).name)
    .filter((name) => documentNames.includes(name.toLowerCase()));

  const inSchema = namesIn(requireSource(project, "src/schema.ts"));
  const variables = schemaExports
    .filter((name) => inSchema.has(name) || modules.schema?.[name])
    .filter((name) => !documents.includes(name));

  const paths = servedPaths.filter((path) =>
    sys.routes.some((route) => `${route.path}/`.startsWith(`${path}/`)),
  );
  // Unlike existsSync, this also sees a link that leads nowhere.
  const existing = files.find(({ file }) =>
    lstatSync(join(sys.paths.app, file), { throwIfNoEntry: false }),
  );
  return [
    ...(existing ? [`the file ${existing.file}`] : []),
    ...documents.map((name) => `the document ${name}`),
    ...variables.map((name) => `the name ${name} in src/schema.ts`),
    ...paths.map((path) => `routes at ${path}`),
  ];
}

function checkNamesAreFree(project: LoadedProject, files: SourceFile[]): void {
  const taken = takenNames(project, files);
  if (taken.length === 0) return;
  const lines = [
    "Nothing was changed, since the app already has:",
    ...taken.map((phrase) => `  ${phrase}`),
    "If teams were generated before, there is nothing to do. Otherwise rename what is in the way.",
  ];
  throw new BothyError("E_GEN_TAKEN", lines.join("\n"));
}

function requireUsers({ modules }: LoadedProject): void {
  const user = modules.schema?.user;
  const info = isDoc(user) ? infoOf(user) : undefined;
  if (info?.name === "user" && info.fieldsByName.has("email")) return;
  throw new BothyError(
    "E_GEN_PROJECT",
    'Teams need src/schema.ts to export the document "user" as user, with an email.',
  );
}

/** Returns src/schema.ts with what follows the `export *` in the scaffold's file of that name. */
function withTeamDocuments(project: LoadedProject): SourceFile {
  const ours = readScaffold("src/schema.ts");
  const start = statementsOf(ours).find(({ type }) => type === "ExportAllDeclaration")?.end;

  let schema = requireSource(project, ours.file);
  schema = withImport(schema, "doc", "bothy");
  schema = withImport(schema, "ref", "bothy");
  schema = withImport(schema, "z", "zod");
  return withStatement(schema, ours.text.slice(start).trim());
}

export async function planTeams(args: string[], paths: Paths): Promise<GenerationPlan> {
  if (args.length > 0) throw new BothyError("E_USAGE", "./task gen teams takes no arguments.");

  const project = await loadProject(paths);
  const files = featureFiles();
  checkNamesAreFree(project, files);
  requireUsers(project);
  requireExports(project, "src/ui.tsx", ["Page", "Card", "Field", "Button"]);
  requireExports(project, "src/config.ts", ["settings"]);
  // If the schema were ahead of the migrations, the new migration would carry other changes too.
  checkMigrations(project.sys);

  const main = requireSource(project, "src/main.ts");
  const link = addNavigationLink(project, { path: "/teams", label: "Teams" });
  return {
    sources: [
      withTeamDocuments(project),
      ...files,
      withFeature(main, "teams", "./feat/teams/index.tsx"),
      ...link.sources,
    ],
    document: "team",
    notes: [
      "Invitations trust user.email: a handler that lets a visitor change it lets them accept " +
        "another's invitation.\nTeams add no rule for user. docs/teams.md has one that keeps " +
        "the address as it is.",
      ...link.notes,
      `With ./task dev running, sign in and open ${project.sys.config.BASE_URL}/teams`,
    ],
  };
}
