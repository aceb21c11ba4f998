import { controlsFor } from "./controls.ts";
import { testOpening } from "./feature-code.ts";
import type { FieldSpec } from "./fields.ts";
import { freeName, type Name, pluralOf } from "./names.ts";
import { namesIn } from "./source.ts";

export interface Crud {
  name: Name;
  path: string;
  fields: FieldSpec[];
  /** What src/schema.ts exports the document as. */
  exported: string;
}

const mostDetails = 3;

function control(
  { name, label, type, optional, control, props = "" }: FieldSpec,
  form: string,
): string {
  const text = type === "datetime" ? `${label} (UTC)` : label;
  const common = `name="${name}" label="${text}" ${props}`;
  const error = `error={form?.errors.${name}}`;
  if (type === "boolean")
    return `<Checkbox ${common} checked={form ? !!form.values.${name} : saved?.${name}} ${error} />`;
  const saved = `saved?.${name}${type === "datetime" ? `${optional ? "?" : ""}.toISOString().slice(0, 16)` : ""}`;
  const options =
    type === "enum" ? `options={${form}.shape.${name}${optional ? ".unwrap()" : ""}.options}` : "";
  return `<${control} ${common} ${options} value={form?.values.${name} ?? ${saved}} ${error} ${optional ? "" : "required"} />`;
}

function detail({ name, label, type, optional }: FieldSpec): string {
  if (type === "boolean") return `{row.${name} && <span>${label}</span>}`;
  const value = `{row.${name}${type === "datetime" ? ".toUTCString()" : ""}}`;
  const markup =
    type === "text"
      ? `<span class="line-clamp-2 w-full">${value}</span>`
      : `<span>${label}: ${value}</span>`;
  return optional ? `{row.${name} !== undefined && ${markup}}` : markup;
}

/** One row of the list: a link that is named by the first field that suits, and a few more fields below it. */
function listItem({ name, path, fields }: Crud): string {
  const title = fields.find(
    ({ type, optional }) => !optional && ["string", "email", "url"].includes(type),
  );
  const details = fields.filter((field) => field !== title).slice(0, mostDetails);
  return `<li class="grid gap-1 py-3">
    <a href={\`${path}/\${row.id}\`} class="font-medium hover:underline">${title ? `{row.${title.name}}` : `${name.title} {row.id.slice(-6)}`}</a>
    ${details.length > 0 ? `<p class="flex flex-wrap gap-x-4 gap-y-1 text-sm text-muted">${details.map(detail).join("\n")}</p>` : ""}
  </li>`;
}

function pages(crud: Crud, table: string, imported: string): string {
  const { name, path, fields } = crud;
  const plural = pluralOf(name);
  const [form, own, Edit, List] = [
    `${name.camel}Form`,
    `own${name.pascal}`,
    `${name.pascal}Page`,
    `${name.pascal}List`,
  ];
  const controls = controlsFor(fields);
  const fromUi = [
    "Button",
    ...(fields.some(({ control }) => control === "Field") ? ["Field"] : []),
    "Page",
  ];
  const cleared = fields
    .filter(({ optional }) => optional)
    .map(({ name }) => `${name}: ctx.form.${name} ?? op.dissoc`);

  return `import { type Ctx, type Doc, type FormState, feature, flash, get, group, httpError, lookup, op, post, redirect, schemaOf, signedIn, submitTx } from "bothy";
import { desc, eq } from "drizzle-orm";
import { z } from "zod";
${controls.length > 0 ? `import { ${controls} } from "../controls.tsx";\n` : ""}import { ${imported} } from "../schema.ts";
import { ${fromUi} } from "../ui.tsx";

const ${form} = schemaOf(${table}).pick({ ${fields.map(({ name }) => `${name}: true`)} });

const ${List} = ({ rows }: { rows: Doc<typeof ${table}>[] }) => (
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

/** The form for a new ${name.text}, or for one that is \`saved\`. \`form\` is what was sent, if it was refused. */
const ${Edit} = ({ saved, form }: { saved?: Doc<typeof ${table}>; form?: FormState }) => (
  <Page title={saved ? "Edit ${name.text}" : "New ${name.text}"}>
    <h1 class="mt-4">{saved ? "Edit ${name.text}" : "New ${name.text}"}</h1>
    <form method="post" action={saved ? \`${path}/\${saved.id}\` : "${path}"} class="card mt-6">
      ${fields.map((field) => control(field, form)).join("\n")}
      <div class="flex items-center gap-5 text-sm">
        <Button>Save</Button>
        <a href="${path}" class="link">Cancel</a>
        {saved && <button type="submit" form="${name.kebab}-delete" class="link ml-auto">Delete</button>}
      </div>
    </form>
    {saved && <form id="${name.kebab}-delete" method="post" action={\`${path}/\${saved.id}/delete\`} />}
  </Page>
);

async function ${own}(ctx: Ctx, id: string): Promise<Doc<typeof ${table}>> {
  const saved = await lookup(ctx, ${table}, id);
  if (!saved || saved.userId !== ctx.user?.id) throw httpError(404, "That ${name.text} is gone, or is not yours.");
  return saved;
}

export default feature({
  routes: [
    group("${path}", { use: [signedIn] }, [
      get("", async (ctx) => {
        const rows = await ctx.db.select().from(${table}).where(eq(${table}.userId, ctx.user.id)).orderBy(desc(${table}.id));
        return <${List} rows={rows} />;
      }),

      get("/new", () => <${Edit} />),

      post("", { form: ${form}, onInvalid: (_, form) => <${Edit} form={form} /> }, async (ctx) => {
        await submitTx(ctx, [op.put(${table}, { ...ctx.form, userId: ctx.user.id })]);
        flash(ctx, "The ${name.text} is saved.");
        return redirect("${path}");
      }),

      group("/:id", { params: z.object({ id: z.uuid() }) }, [
        get("", async (ctx) => <${Edit} saved={await ${own}(ctx, ctx.params.id)} />),

        post("", { form: ${form}, onInvalid: async (ctx, form) => <${Edit} saved={await ${own}(ctx, ctx.params.id)} form={form} /> }, async (ctx) => {
          const { id } = await ${own}(ctx, ctx.params.id);
          await submitTx(ctx, [op.update(${table}, id, ${cleared.length > 0 ? `{ ...ctx.form, ${cleared} }` : "ctx.form"})]);
          flash(ctx, "The ${name.text} is saved.");
          return redirect("${path}");
        }),

        post("/delete", async (ctx) => {
          const { id } = await ${own}(ctx, ctx.params.id);
          await submitTx(ctx, [op.delete(${table}, id)]);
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
  // A document named "post" would clash with the function of that name, so the names are found from a trial.
  const table = freeName(
    crud.exported,
    "Doc",
    namesIn({ file: "trial.tsx", text: pages(crud, "$", "$") }),
  );
  return pages(crud, table, table === crud.exported ? table : `${crud.exported} as ${table}`);
}

export function crudTest({ name, path, fields, exported }: Crud): string {
  const table = `schema.${exported}`;
  const sample = (index: 0 | 1): string =>
    `{ ${fields.map(({ name, samples }) => `${name}: ${samples[index]}`)} }`;
  const dates = fields.filter(({ type }) => type === "datetime").map(({ name }) => name);
  const stored = (variable: string): string =>
    dates.length > 0
      ? `{ ...${variable}, ${dates.map((key) => `${key}: new Date(${variable}.${key})`)} }`
      : variable;
  const [{ name: key, samples }] = fields as [FieldSpec];
  const create = `await using app = await start();
  const ann = await app.signIn("ann@example.com");
  await expect(ann.post("${path}", first)).toRedirectTo("${path}");
  const [saved] = await app.db.select().from(${table});
  const path = \`${path}/\${saved?.id}\`;`;

  return `${testOpening(name)}
const first = ${sample(0)};
const second = ${sample(1)};

test("the owner creates, edits and deletes one ${name.text}", async () => {
  ${create}
  expect(await (await ann.get("${path}")).text()).toContain(path);
  await expect(ann.get(path)).toShowText("Edit ${name.text}");

  await expect(ann.post(path, second)).toRedirectTo("${path}");
  await expect(app).toHaveDoc(${table}, ${stored("second")});

  await ann.post(\`\${path}/delete\`);
  await expect(app).toHaveDoc(${table}, {}, { count: 0 });
});

test("a form with a mistake comes back, and saves nothing", async () => {
  await using app = await start();
  const ann = await app.signIn("ann@example.com");
  await expect(ann.post("${path}", { ...first, ${key}: ${samples[2]} })).toHaveStatus(422);
  await expect(app).toHaveDoc(${table}, {}, { count: 0 });
});

test("nobody else can see or change it", async () => {
  ${create}

  const bob = await app.signIn("bob@example.com");
  await expect(bob.get("${path}")).toShowText("No ${pluralOf(name).text} yet");
  await expect(bob.get(path)).toHaveStatus(404);
  await expect(bob.post(path, second)).toHaveStatus(404);
  await expect(bob.post(\`\${path}/delete\`)).toHaveStatus(404);
  await expect(app.request(path)).toHaveStatus(303);
  await expect(app).toHaveDoc(${table}, ${stored("first")});
});
`;
}
