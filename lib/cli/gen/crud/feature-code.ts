// The feature that `./task gen crud` writes: its rule and routes, and the file around them.
import { controlsFor } from "../controls.ts";
import { type FieldSpec, holdsFile } from "../fields.ts";
import type { KnownDocument } from "../known-documents.ts";
import { freeName } from "../names.ts";
import { importsFor, namesIn } from "../source.ts";
import { formCode } from "./form-code.ts";
import { listCode } from "./list-code.ts";
import { choicesCode, choicesValue, refsOf, type TableNamer } from "./ref-code.ts";
import type { Crud } from "./spec.ts";

/**
 * Makes the changes for op.update. An optional field that was left blank is removed, but for a
 * file: a blank input keeps it, and the form gives null for "remove".
 */
function updateChanges(fields: FieldSpec[]): string {
  const removals = fields
    .filter((field) => field.optional && !holdsFile(field))
    .map(({ name }) => `${name}: ctx.form.${name} ?? op.dissoc`);
  return removals.length > 0 ? `{ ...ctx.form, ${removals.join(",")} }` : "ctx.form";
}

const requiredFiles = (fields: FieldSpec[]): FieldSpec[] =>
  fields.filter((field) => holdsFile(field) && !field.optional);

/** Makes the argument of Zod's `pick` or `partial`. */
const maskOf = (fields: FieldSpec[]): string =>
  `{ ${fields.map(({ name }) => `${name}: true`).join(",")} }`;

/** What the file calls its document, and the things that it declares. */
const declaredNames = ({ name, own, fields }: Crud, nameOf: TableNamer) => ({
  table: nameOf(own),
  formSchema: `${name.camel}Form`,
  editSchema: `${name.camel}${requiredFiles(fields).length > 0 ? "Edit" : ""}Form`,
  list: `${name.camel}List`,
  component: `${name.pascal}Page`,
  find: `find${name.pascal}`,
});

/** Makes the schema of an edit, where files make it differ from that of a new row. */
function editSchemaCode(crud: Crud, nameOf: TableNamer): string {
  const { formSchema, editSchema } = declaredNames(crud, nameOf);
  if (editSchema === formSchema) return "";
  return `// An edit that brings no new file keeps the saved one.
const ${editSchema} = ${formSchema}.partial(${maskOf(requiredFiles(crud.fields))});\n`;
}

/** Makes the line that checks a form's refs, if it has any. */
const choicesCheck = (crud: Crud, teamId: string, more = ""): string =>
  refsOf(crud).length > 0 ? `await checkChoices(ctx, ${choicesValue(crud, teamId)}${more});\n` : "";

/** Makes the routes that list and create a user's own documents. */
function ownRoutes(crud: Crud, nameOf: TableNamer): string {
  const { table, formSchema, list, component } = declaredNames(crud, nameOf);
  return `get("", { query: listQuery }, ${list}),

  get("/new", () => <${component} />),

  post("", { form: ${formSchema}, onInvalid: (_, form) => <${component} form={form} /> }, async (ctx) => {
    ${choicesCheck(crud, "")}await submitOnce(ctx, [op.put(${table}, { ...ctx.form, userId: ctx.user.id })]).catch(lostRace);
    flash(ctx, "The ${crud.name.text} is saved.");
    return redirect("${crud.path}");
  }),`;
}

/** Makes the routes that list and create the current team's documents. */
function teamRoutes(crud: Crud, member: KnownDocument, nameOf: TableNamer): string {
  const { table, formSchema, list, component } = declaredNames(crud, nameOf);
  const saved = `The ${crud.name.text} is saved`;
  return `group("", { use: [currentTeam] }, [
    get("", { query: listQuery }, ${list}),

    get("/new", { query: inTeam }, async (ctx) => {
      const { teamId = ctx.team.id } = ctx.query;
      if (!(await lookup(ctx, ${nameOf(member)}, { teamId, userId: ctx.user.id }))) throw httpError(404);
      return <${component} teamId={teamId} />;
    }),

    post("", { form: ${formSchema}.extend(inTeam.shape), onInvalid: (ctx, form) => <${component} teamId={form.values.teamId || ctx.team.id} form={form} /> }, async (ctx) => {
      const { teamId = ctx.team.id } = ctx.form;
      ${choicesCheck(crud, "teamId")}await submitOnce(ctx, [op.put(${table}, { ...ctx.form, teamId })]).catch(lostRace);
      flash(ctx, teamId === ctx.team.id ? "${saved}." : "${saved} in the team that you were in before.");
      return redirect("${crud.path}");
    }),
  ]),`;
}

/** Makes the routes that show, change and delete one document. */
function itemRoutes(crud: Crud, nameOf: TableNamer): string {
  const { name, path, fields, teams } = crud;
  const { table, editSchema, component, find } = declaredNames(crud, nameOf);
  const page = (more: string): string =>
    teams
      ? `{ const saved = await ${find}(ctx, ctx.params.id); return <${component} teamId={saved.teamId} saved={saved} ${more} />; }`
      : `<${component} saved={await ${find}(ctx, ctx.params.id)} ${more} />`;

  return `group("/:id", { params: z.object({ id: z.uuid() }) }, [
    get("", async (ctx) => ${page("")}),

    post("", { form: ${editSchema}, onInvalid: async (ctx, form) => ${page("form={form}")} }, async (ctx) => {
      const saved = await ${find}(ctx, ctx.params.id);
      ${choicesCheck(crud, "saved.teamId", ", saved")}await submitTx(ctx, [op.update(${table}, saved.id, ${updateChanges(fields)})]).catch(lostRace);
      flash(ctx, "The ${name.text} is saved.");
      return redirect("${path}");
    }),

    post("/delete", async (ctx) => {
      try {
        await submitTx(ctx, [op.delete(${table}, ctx.params.id)]);
      } catch (error) {
        if (!(error instanceof BothyError && error.code === "E_TX_REF")) throw error;
        flash(ctx, "This ${name.text} cannot be deleted, because something still refers to it.", "error");
        return redirect(\`${path}/\${ctx.params.id}\`);
      }
      // A row that the rule hides is still there. One that a double click finds gone is no error.
      if (await lookup(unrestricted(ctx), ${table}, ctx.params.id)) throw notFound();
      flash(ctx, "The ${name.text} is deleted.");
      return redirect("${path}");
    }),
  ]),`;
}

/** Makes the function that answers a save whose row, owner or ref has just been deleted. */
function lostRaceCode(crud: Crud, formSchema: string): string {
  const blameField = `const field = error.code === "E_TX_REF" && error.details.fields.find((name) => name in ${formSchema}.shape);
  if (field) throw formError({ [field]: "That is not available. Choose another." });\n`;
  return `/** Answers a save that has lost a race with a deletion. */
function lostRace(error: unknown): never {
  if (!(error instanceof BothyError)) throw error;
  ${refsOf(crud).length > 0 ? blameField : ""}throw error.code === "E_TX_MISSING" || error.code === "E_TX_REF" ? notFound() : error;
}`;
}

/** Makes all of the file but its imports. */
function featureBody(crud: Crud, nameOf: TableNamer): string {
  const { name, path, fields, teams } = crud;
  const names = declaredNames(crud, nameOf);
  const { table, formSchema, list, find } = names;
  const [test, condition] = teams
    ? ["isOurs", `inArray(${table}.teamId, myTeams(ctx))`]
    : ["isMine", `eq(${table}.userId, ctx.user.id)`];

  return `// The rule holds for every query and write of a request, here and in any other feature.
const ${test} = (ctx: Ctx & { user: User }) => ${condition};
const ${name.camel}Rule = rule(${table}, { read: ${test}, write: ${test} });

const ${formSchema} = schemaOf(${table}).pick(${maskOf(fields)});
${editSchemaCode(crud, nameOf)}${teams ? "const inTeam = z.object({ teamId: z.uuid().optional() });" : ""}

${choicesCode(crud, nameOf)}

${listCode(crud, nameOf, list)}

${formCode(crud, nameOf, names)}

const notFound = () => httpError(404, "That ${name.text} is gone, or is not yours.");

async function ${find}(ctx: Ctx, id: string): Promise<Doc<typeof ${table}>> {
  const saved = await lookup(ctx, ${table}, id);
  if (!saved) throw notFound();
  return saved;
}

${lostRaceCode(crud, formSchema)}

export default feature({
  rules: [${name.camel}Rule],
  routes: [
    group("${path}", { use: [signedIn] }, [
      ${teams ? teamRoutes(crud, teams.member, nameOf) : ownRoutes(crud, nameOf)}

      ${itemRoutes(crud, nameOf)}
    ]),
  ],
});
`;
}

/** All that the file may import, apart from documents and form controls. */
const importable = {
  bothy: `BothyError, type Ctx, type Doc, type FormState, feature, flash, formError, get, group,
    httpError, listDocs, lookup, OnceField, op, post, redirect, rule, schemaOf, signedIn,
    submitOnce, submitTx, type User, unrestricted, withCtx`,
  "drizzle-orm": "eq, inArray, sql",
  zod: "z",
  "../chooser.tsx": "beforeAt, Chooser, ChooserFallback, checkChoices, idEnding, textOr",
  "../file-controls.tsx": "FileField, FileLink, Picture",
  "../list-controls.tsx": "type ListQuery, listQuery, NoRows, Pager, SearchBox",
  "../ui.tsx": "Button, Field, Page",
  "./teams/current-team.ts": "currentTeam",
  "./teams/rules.ts": "myTeams",
};

export function crudCode(crud: Crud): string {
  // A document named "post" would clash with the function of that name. To learn which names the
  // file uses, it is first made with "$" in place of each document's.
  const trial = { file: "trial.tsx", text: featureBody(crud, () => "$") };
  const imports = importsFor(trial, {
    ...importable,
    "../controls.tsx": controlsFor(crud.fields).join(),
  });
  const taken = namesIn({ ...trial, text: imports + trial.text });

  const tables = new Map<string, string>();
  const body = featureBody(crud, ({ exportName }) => {
    const table = tables.get(exportName) ?? freeName(exportName, "Doc", taken);
    tables.set(exportName, table);
    taken.add(table);
    return table;
  });
  const documents = [...tables].map(([name, table]) =>
    name === table ? name : `${name} as ${table}`,
  );
  return `${imports}import { ${documents.join()} } from "../schema.ts";\n\n${body}`;
}
