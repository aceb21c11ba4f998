// The feature that `./task gen crud` writes: a list, a form, and the routes for both.
import { controlsFor } from "./controls.ts";
import { crudFieldCode } from "./crud-fields.ts";
import type { FieldSpec } from "./fields.ts";
import { freeName, type NameForms, pluralOf } from "./names.ts";
import { namesIn } from "./source.ts";

/** What `./task gen crud` was asked to make. */
export interface Crud {
  name: NameForms;
  /** Where the pages are served, such as "/posts". */
  path: string;
  fields: FieldSpec[];
  /** What src/schema.ts exports the document as. */
  exportName: string;
}

/** How many fields a row of the list shows below its title. */
const maxDetails = 3;

function detail(field: FieldSpec): string {
  const markup = crudFieldCode[field.type].detail(field);
  return field.optional ? `{row.${field.name} !== undefined && ${markup}}` : markup;
}

/** Makes a row of the list: a link named by the first field that suits, and more fields below. */
function listItem({ name, path, fields }: Crud): string {
  const titleField = fields.find(
    ({ type, optional }) => !optional && crudFieldCode[type].canBeTitle,
  );
  const title = titleField ? `{row.${titleField.name}}` : `${name.title} {row.id.slice(-6)}`;

  const detailFields = fields.filter((field) => field !== titleField).slice(0, maxDetails);
  const details = detailFields.map(detail).join("\n");
  const paragraph = `<p class="flex flex-wrap gap-x-4 gap-y-1 text-sm text-muted">${details}</p>`;

  return `<li class="grid gap-1 py-3">
    <a href={\`${path}/\${row.id}\`} class="font-medium hover:underline">${title}</a>
    ${details ? paragraph : ""}
  </li>`;
}

/** Makes the imports from the app's own files. `table` is what to call the document. */
function appImports({ fields, exportName }: Crud, table: string): string {
  const controls = controlsFor(fields);
  const usesField = fields.some(({ control }) => control === "Field");
  const document = table === exportName ? table : `${exportName} as ${table}`;

  const lines: string[] = [];
  if (controls.length > 0) lines.push(`import { ${controls.join(",")} } from "../controls.tsx";`);
  lines.push(`import { ${document} } from "../schema.ts";`);
  lines.push(`import { ${usesField ? "Button,Field,Page" : "Button,Page"} } from "../ui.tsx";`);
  return lines.join("\n");
}

/** Makes the changes for op.update. An optional field that was left blank is removed. */
function updateChanges(fields: FieldSpec[]): string {
  const removals = fields
    .filter(({ optional }) => optional)
    .map(({ name }) => `${name}: ctx.form.${name} ?? op.dissoc`);
  return removals.length > 0 ? `{ ...ctx.form, ${removals.join(",")} }` : "ctx.form";
}

/** Makes the whole file. `table` is what the file calls the document. */
function featureFile(crud: Crud, table: string): string {
  const { name, path, fields } = crud;
  const plural = pluralOf(name);

  // The names that the file declares.
  const formSchema = `${name.camel}Form`;
  const findOwned = `own${name.pascal}`;
  const EditPage = `${name.pascal}Page`;
  const ListPage = `${name.pascal}List`;

  const picked = fields.map((field) => `${field.name}: true`).join(",");
  const inputs = fields.map((field) => crudFieldCode[field.type].input(field, formSchema));

  return `import { type Ctx, type Doc, type FormState, feature, flash, get, group, httpError, lookup, OnceField, op, post, redirect, schemaOf, signedIn, submitOnce, submitTx } from "bothy";
import { desc, eq } from "drizzle-orm";
import { z } from "zod";
${appImports(crud, table)}

const ${formSchema} = schemaOf(${table}).pick({ ${picked} });

const ${ListPage} = ({ rows }: { rows: Doc<typeof ${table}>[] }) => (
  <Page title="${plural.title}">
    <div class="mt-4 flex flex-wrap items-center justify-between gap-4">
      <h1>${plural.title}</h1>
      <a href="${path}/new" class="button">New ${name.text}</a>
    </div>
    <ul class="card mt-6 gap-0 divide-y divide-line py-2">
      {rows.length === 0 && <li class="py-3 text-muted">No ${plural.text} yet.</li>}
      {rows.map((row) => (${listItem(crud)}))}
    </ul>
  </Page>
);

/** The form for a new ${name.text}, or for one that is \`saved\`. \
\`form\` is what was sent, if it was refused. */
const ${EditPage} = ({ saved, form }: { saved?: Doc<typeof ${table}>; form?: FormState }) => (
  <Page title={saved ? "Edit ${name.text}" : "New ${name.text}"}>
    <h1 class="mt-4">{saved ? "Edit ${name.text}" : "New ${name.text}"}</h1>
    <form method="post" action={saved ? \`${path}/\${saved.id}\` : "${path}"} class="card mt-6">
      <OnceField />
      ${inputs.join("\n")}
      <div class="flex items-center gap-5 text-sm">
        <Button>Save</Button>
        <a href="${path}" class="link">Cancel</a>
        {saved && <button type="submit" form="${name.kebab}-delete" class="link ml-auto">Delete</button>}
      </div>
    </form>
    {saved && <form id="${name.kebab}-delete" method="post" action={\`${path}/\${saved.id}/delete\`} />}
  </Page>
);

async function ${findOwned}(ctx: Ctx, id: string): Promise<Doc<typeof ${table}>> {
  const saved = await lookup(ctx, ${table}, id);
  if (!saved || saved.userId !== ctx.user?.id) throw httpError(404, "That ${name.text} is gone, or is not yours.");
  return saved;
}

export default feature({
  routes: [
    group("${path}", { use: [signedIn] }, [
      get("", async (ctx) => {
        const rows = await ctx.db.select().from(${table}).where(eq(${table}.userId, ctx.user.id)).orderBy(desc(${table}.id));
        return <${ListPage} rows={rows} />;
      }),

      get("/new", () => <${EditPage} />),

      post("", { form: ${formSchema}, onInvalid: (_, form) => <${EditPage} form={form} /> }, async (ctx) => {
        await submitOnce(ctx, [op.put(${table}, { ...ctx.form, userId: ctx.user.id })]);
        flash(ctx, "The ${name.text} is saved.");
        return redirect("${path}");
      }),

      group("/:id", { params: z.object({ id: z.uuid() }) }, [
        get("", async (ctx) => <${EditPage} saved={await ${findOwned}(ctx, ctx.params.id)} />),

        post("", { form: ${formSchema}, onInvalid: async (ctx, form) => <${EditPage} saved={await ${findOwned}(ctx, ctx.params.id)} form={form} /> }, async (ctx) => {
          const { id } = await ${findOwned}(ctx, ctx.params.id);
          await submitTx(ctx, [op.update(${table}, id, ${updateChanges(fields)})]);
          flash(ctx, "The ${name.text} is saved.");
          return redirect("${path}");
        }),

        post("/delete", async (ctx) => {
          // The second click of a double click finds it gone, and should end as the first did.
          const saved = await lookup(ctx, ${table}, ctx.params.id);
          if (saved && saved.userId !== ctx.user.id) throw httpError(404, "That ${name.text} is not yours.");
          if (saved) await submitTx(ctx, [op.delete(${table}, saved.id)]);
          flash(ctx, "The ${name.text} is deleted.");
          return redirect("${path}");
        }),
      ]),
    ]),
  ],
});
`;
}

export function crudCode(crud: Crud): string {
  // A document named "post" would clash with the function of that name. To learn which names the
  // file uses, it is first made with "$" in place of the document's.
  const trial = featureFile({ ...crud, exportName: "$" }, "$");
  const table = freeName(crud.exportName, "Doc", namesIn({ file: "trial.tsx", text: trial }));
  return featureFile(crud, table);
}
