// The files that all pages of `./task gen crud` share. Each is written when it is first needed.
import type { SourceFile } from "../source.ts";

export const listControls: SourceFile = {
  file: "src/list-controls.tsx",
  text: `import { z } from "zod";

/** The query of a list's address: the words to search for, and the place in the list. */
export const listQuery = z.object({ q: z.string().trim().optional(), cursor: z.string().optional() });
export type ListQuery = z.output<typeof listQuery>;

function addressOf(path: string, { q, cursor }: ListQuery): string {
  const query = new URLSearchParams({ ...(q && { q }), ...(cursor && { cursor }) });
  return query.size > 0 ? \`\${path}?\${query}\` : path;
}

export const SearchBox = ({ path, label, query }: { path: string; label: string; query: ListQuery }) => (
  <search class="mt-6">
    <form action={path} class="flex gap-2">
      <input type="search" name="q" value={query.q} aria-label={label} placeholder={label} class="input" />
      <button type="submit" class="button">Search</button>
    </form>
  </search>
);

/** Says why a list has no rows. \`what\` is a plural, such as "posts". */
export function NoRows({ path, what, query: { q, cursor } }: { path: string; what: string; query: ListQuery }) {
  if (cursor) return <>No more {what} here. <a href={addressOf(path, { q })} class="link">Go to the first page</a></>;
  if (q) return <>No {what} match “{q}”. <a href={path} class="link">Show all</a></>;
  return <>No {what} yet.</>;
}

type PageLinks = { path: string; query: ListQuery; previous?: string; next?: string };

export const Pager = ({ path, query: { q }, previous, next }: PageLinks) =>
  (previous || next) && (
    <nav aria-label="Pages" class="mt-4 flex text-sm">
      {previous && <a href={addressOf(path, { q, cursor: previous })} rel="prev" class="link py-2">Previous</a>}
      {next && <a href={addressOf(path, { q, cursor: next })} rel="next" class="link ml-auto py-2">Next</a>}
    </nav>
  );
`,
};

export const chooser: SourceFile = {
  file: "src/chooser.tsx",
  text: `// The control for a ref: a select, with a search box once there are too many rows to list.
import { type Ctx, formError, type RequestCtx, withCtx } from "bothy";
import { and, eq, or, type SQL, type SQLWrapper, sql } from "drizzle-orm";
import type { SQLiteColumn, SQLiteTable } from "drizzle-orm/sqlite-core";

/** The rows that a ref may name, and the text to show, sort and search them by. */
export interface Choices {
  table: SQLiteTable & { id: SQLiteColumn };
  label: SQLWrapper;
  where?: SQL;
}

/** Gives "ann" for ann@example.com. The inner rtrim takes off all that follows the @. */
export const beforeAt = (email: SQLWrapper) => sql\`rtrim(rtrim(\${email}, replace(\${email}, '@', '')), '@')\`;
/** A label for a row with no text, such as "Order 3f9c1a". */
export const idEnding = (kind: string, id: SQLWrapper) => sql\`\${kind} || ' ' || substr(\${id}, length(\${id}) - 5)\`;
export const textOr = (text: SQLWrapper, fallback: SQLWrapper) => sql\`coalesce(nullif(\${text}, ''), \${fallback})\`;

const maxOptions = 200;

/** Gives one row more than is shown, which tells that there are more. */
const findChoices = (ctx: Ctx, { table, label, where }: Choices, condition?: SQL) =>
  ctx.db
    .select({ id: sql<string>\`\${table.id}\`, text: sql<string>\`substr(\${label}, 1, 100)\` })
    .from(table)
    .where(and(where, condition))
    .orderBy(sql\`lower(\${label})\`, table.id)
    .limit(maxOptions + 1);

/** Postgres refuses a query with a NUL character in it. */
const withoutNul = (text: string) => text.replaceAll("\\0", "\\ufffd");

async function findChoice(ctx: Ctx, choices: Choices, id: string) {
  const [found] = await findChoices(ctx, choices, eq(choices.table.id, withoutNul(id)));
  return found;
}

/** \`like\` ignores the case of a to z only, so "émile" is also tried as "Émile". */
function contains(label: SQLWrapper, typed: string) {
  const text = withoutNul(typed).replace(/[!%_]/g, "!$&");
  const capitalised = text.replace(/(?<!\\p{L})\\p{L}/gu, (letter) => letter.toUpperCase());
  return or(...[text, text.toLowerCase(), capitalised].map((each) => sql\`\${label} like \${\`%\${each}%\`} escape '!'\`));
}

/** Sends the form back if it names a row that is not on offer. What is \`saved\` may stay. */
export async function checkChoices<Name extends string>(ctx: Ctx & { form: NoInfer<Partial<Record<Name, string>>> }, all: Record<Name, Choices>, saved?: NoInfer<Partial<Record<Name, string>>>) {
  const errors: Record<string, string> = {};
  for (const name in all) {
    const id = ctx.form[name];
    if (id === undefined || id === saved?.[name] || (await findChoice(ctx, all[name], id))) continue;
    errors[name] = "That is not available. Choose another.";
  }
  if (Object.keys(errors).length > 0) throw formError(errors);
}

interface ChooserProps {
  name: string;
  label: string;
  choices: Choices;
  /** The address of the form's page. A search asks for it again, and takes the options from it. */
  page: string;
  /** The id that is stored, and the one that was sent if the form was refused. */
  saved?: string;
  sent?: string;
  error?: string;
  required?: boolean;
}

async function optionsFor(ctx: RequestCtx, { name, choices, saved, sent }: ChooserProps) {
  const typed = ctx.hono.req.query(\`find-\${name}\`)?.trim().slice(0, 100);
  // A search sends what is selected, so that it stays so.
  const selected = (typed === undefined ? sent : ctx.hono.req.query(name)) ?? saved;
  const found = await findChoices(ctx, choices, typed ? contains(choices.label, typed) : undefined);
  const options = found.slice(0, maxOptions);

  for (const id of new Set([saved, selected])) {
    if (!id || options.some((option) => option.id === id)) continue;
    const option = await findChoice(ctx, choices, id);
    if (option || id === saved) options.unshift(option ?? { id, text: "(not available)" });
  }
  return { options, selected, typed, count: found.length };
}

function hintFor(count: number, typed?: string): string {
  if (count > maxOptions) return \`Only the first \${maxOptions} are listed. Search to find the others.\`;
  if (typed) return count === 1 ? "1 match." : \`\${count} matches.\`;
  return count === 0 ? "There is nothing to choose from yet." : "";
}

export const Chooser = (props: ChooserProps) =>
  withCtx(async (ctx) => {
    const { name, label, page, error, required } = props;
    const { options, selected, typed, count } = await optionsFor(ctx as RequestCtx, props);
    return (
      <div class="grid gap-1.5 text-sm">
        <label for={name} class="font-medium">{label}</label>
        {(count > maxOptions || typed) && (
          <div class="flex gap-2">
            <input type="search" name={\`find-\${name}\`} form="find-choices" value={typed} class="input" placeholder="Search" aria-label={\`Search the choices for \${label}\`} autocomplete="off"
              hx-get={page} hx-trigger="input delay:200ms" hx-sync="this:replace" hx-include={\`#\${name}\`} hx-swap="none" hx-select-oob={\`#\${name}:outerHTML,#\${name}-hint:innerHTML\`} />
            <noscript><button type="submit" form="find-choices" class="button">Find</button></noscript>
          </div>
        )}
        <select id={name} name={name} class="input" required={required} autofocus={!!error} aria-invalid={!!error} aria-describedby={\`\${name}-\${error ? "error" : "hint"}\`}>
          <option value="">{required ? "Choose…" : "None"}</option>
          {options.map(({ id, text }) => <option value={id} selected={id === selected}>{text}</option>)}
        </select>
        <p id={\`\${name}-hint\`} aria-live="polite" class="text-muted empty:hidden">{hintFor(count, typed)}</p>
        {error && <p id={\`\${name}-error\`} role="alert" class="text-danger">{error}</p>}
      </div>
    );
  });

/** Goes after the form. With no JavaScript, a search sends this one, and loads the page again. */
export const ChooserFallback = ({ page }: { page: string }) => <noscript><form id="find-choices" action={page} /></noscript>;
`,
};
