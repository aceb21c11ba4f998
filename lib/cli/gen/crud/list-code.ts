// The list page that `./task gen crud` writes.

import type { FieldSpec } from "../fields.ts";
import { pluralOf } from "../names.ts";
import { crudFieldCode } from "./field-code.ts";
import type { TableNamer } from "./ref-code.ts";
import type { Crud } from "./spec.ts";

export const pageSize = 20;

/** How many fields a row of the list shows below its title. */
const maxDetails = 3;

export const searchedFields = (fields: FieldSpec[]): FieldSpec[] =>
  fields.filter(({ type }) => crudFieldCode[type].isSearched);

function detail(field: FieldSpec): string {
  const markup = crudFieldCode[field.type].detail(field);
  return field.optional && !field.target
    ? `{row.${field.name} !== undefined && ${markup}}`
    : markup;
}

/** The fields that a row of the list shows. */
interface RowFields {
  titleField?: FieldSpec;
  pictureField?: FieldSpec;
  shown: FieldSpec[];
}

function rowFields(fields: FieldSpec[]): RowFields {
  const titleField = fields.find(
    ({ type, optional }) => !optional && crudFieldCode[type].canBeTitle,
  );
  const pictureField = fields.find(({ type }) => type === "image");
  const others = fields.filter((field) => field !== titleField && field !== pictureField);
  return { titleField, pictureField, shown: others.slice(0, maxDetails) };
}

/** Makes a row of the list: a link, more fields below, and a picture beside them. */
function listItem(crud: Crud, { titleField, pictureField, shown }: RowFields): string {
  const title = titleField ? `{row.${titleField.name}}` : `${crud.name.title} {row.id.slice(-6)}`;
  const details = shown.map(detail).join("\n");
  const paragraph = `<p class="flex flex-wrap gap-x-4 gap-y-1 text-sm text-muted">${details}</p>`;

  const text = `<a href={\`${crud.path}/\${row.id}\`} class="font-medium hover:underline">${title}</a>
    ${details ? paragraph : ""}`;
  if (!pictureField) return `<li class="grid gap-1 py-3">\n${text}\n</li>`;

  const file = `row.${pictureField.name}`;
  const picture = `<Picture file={${file}} ${crud.hasThumbnails ? "thumbnail" : ""} />`;
  return `<li class="flex items-center gap-4 py-3">
    <div class="grid min-w-0 flex-1 gap-1">${text}</div>
    ${pictureField.optional ? `{${file} && ${picture}}` : picture}
  </li>`;
}

/** Makes the entry of `with` that reads what a ref is shown by. */
function relation(
  { name, target, relatedKey, shownBy }: FieldSpec,
  table: string,
  nameOf: TableNamer,
): string {
  const by = `${table}.${name}`;
  if (!target || !shownBy) return `${relatedKey}: ${by}`;
  return `${relatedKey}: { by: ${by}, with: { person: ${nameOf(target)}.userId } }`;
}

/** Makes the handler named `functionName`. */
export function listCode(crud: Crud, nameOf: TableNamer, functionName: string): string {
  const { name, path, fields, own, teams } = crud;
  const table = nameOf(own);
  const plural = pluralOf(name);
  const hasSearch = searchedFields(fields).length > 0;
  const row = rowFields(fields);
  const related = row.shown
    .filter(({ target }) => target)
    .map((field) => relation(field, table, nameOf));

  const options = [
    teams && `where: eq(${table}.teamId, ctx.team.id)`,
    hasSearch && "search: ctx.query.q",
    related.length > 0 && `with: { ${related.join(",")} }`,
    `limit: ${pageSize}`,
    "cursor: ctx.query.cursor",
  ].filter(Boolean);
  const teamKey = teams ? "; team: { id: string; name: string }" : "";
  const teamLine = `<p class="mt-1 text-muted">In {ctx.team.name}. <a href="/teams" class="link">Switch team</a></p>`;
  const searchBox = `<SearchBox path="${path}" label="Search ${plural.text}" query={ctx.query} />`;

  return `async function ${functionName}(ctx: Ctx & { query: ListQuery${teamKey} }) {
  const { rows, previous, next } = await listDocs(ctx, ${table}, { ${options.join(",")} });
  return (
    <Page title="${plural.title}">
      <div class="mt-4 flex flex-wrap items-center justify-between gap-4">
        <h1>${plural.title}</h1>
        <a href="${path}/new" class="button">New ${name.text}</a>
      </div>${teams ? teamLine : ""}${hasSearch ? searchBox : ""}
      <ul class="card mt-6 gap-0 divide-y divide-line py-2">
        {rows.length === 0 && <li class="py-3 text-muted"><NoRows path="${path}" what="${plural.text}" query={ctx.query} /></li>}
        {rows.map((row) => (${listItem(crud, row)}))}
      </ul>
      <Pager path="${path}" query={ctx.query} previous={previous} next={next} />
    </Page>
  );
}`;
}
