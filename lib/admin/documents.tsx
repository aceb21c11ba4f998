// The pages under /admin/documents: the app's tables, one table's documents, and one document.
import { desc, lt, sql } from "drizzle-orm";
import { z } from "zod";
import { type AnyDoc, documentsOf, findDoc, infoOf, type Row } from "../db/documents/doc-info.ts";
import { unrestricted } from "../db/index.ts";
import type { Markup } from "../html/markup.ts";
import type { Ctx } from "../system/system.ts";
import { flash } from "../web/response/flash.ts";
import { redirect } from "../web/response/handler-results.ts";
import { get } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";
import { adminView } from "./access.ts";
import { DocumentView } from "./document-view.tsx";
import { fieldNamesExceptId, findDocument, searchableFields, tableNamed } from "./find-document.ts";
import { formatCappedCount } from "./format.tsx";
import { Page } from "./layout.tsx";
import { documentUrl } from "./urls.ts";
import { DocumentLink, hasSecretIds, isSecretId, shortId, Value } from "./values.tsx";
import { CardList, Pager, Table } from "./widgets.tsx";

const pageSize = 25;
const maxCellLength = 48;
/** A count stops here, because both engines count by reading every row. */
const maxCounted = 10_000;

async function TableSummary({ ctx, table }: { ctx: Ctx; table: AnyDoc }): Promise<Markup> {
  const { name } = infoOf(table);
  const [[count] = []] = await ctx.db.values<[number]>(
    sql`select count(*) from (select 1 from ${table} limit ${maxCounted}) as counted`,
  );
  return (
    <li>
      <div class="line">
        <a href={documentUrl(name)}>
          <strong>{name}</strong>
        </a>
        <span class="end">{formatCappedCount(Number(count), maxCounted)}</span>
      </div>
      <small>{fieldNamesExceptId(table).join(", ")}</small>
    </li>
  );
}

// A view keeps its name for good, since pages that are open during a deploy ask for it by name.
const TableList = adminView("kinds", (ctx) => (
  <div class="stack">
    <CardList empty="The schema has no documents.">
      {documentsOf(ctx.schema).map((table) => (
        <TableSummary ctx={ctx} table={table} />
      ))}
    </CardList>
  </div>
));

const DocumentList = adminView(
  "documents",
  async (ctx, { name, from }: { name: string; from?: string }) => {
    const table = tableNamed(ctx, name);
    const fields = fieldNamesExceptId(table);

    // A page starts after an id. Secret ids must stay out of the address, so it then holds a count.
    const isCounted = hasSecretIds(table);
    const skipped = isCounted && /^\d{1,9}$/.test(from ?? "") ? Number(from) : 0;

    // One more than a page is read, to learn whether there is a next page.
    const rows = (await ctx.db
      .select()
      .from(table)
      .where(from === undefined || isCounted ? undefined : lt(table.id, from))
      .orderBy(desc(table.id))
      .limit(pageSize + 1)
      .offset(skipped)) as Row[];
    const pageEnd = isCounted ? String(skipped + pageSize) : rows[pageSize - 1]?.id;
    const next = rows.length > pageSize ? pageEnd : undefined;

    return (
      <div class="stack">
        {rows.length === 0 ? (
          <p class="card empty">There are none.</p>
        ) : (
          <Table label={`Documents of ${name}`} columns={["id", ...fields]}>
            {rows.slice(0, pageSize).map((row) => (
              <tr id={isSecretId(table, row.id) ? undefined : `row-${row.id}`}>
                <td>
                  <DocumentLink ctx={ctx} name={name} id={row.id} />
                </td>
                {fields.map((field) => (
                  <td>
                    <Value
                      ctx={ctx}
                      table={table}
                      row={row}
                      field={field}
                      maxLength={maxCellLength}
                    />
                  </td>
                ))}
              </tr>
            ))}
          </Table>
        )}
        <Pager path={documentUrl(name)} from={from} next={next} />
      </div>
    );
  },
);

/** An id or a search from the address. The bound only keeps out absurd input. */
const boundedText = z.string().max(1000);

export const documentRoutes: Route[] = [
  get("/documents", () => (
    <Page section="Documents">
      <TableList />
    </Page>
  )),
  get(
    "/documents/:name",
    { query: z.object({ from: boundedText, find: boundedText.trim() }).partial() },
    async (ctx) => {
      const { name } = ctx.params;
      const table = tableNamed(ctx, name);
      const keyNames = searchableFields(table)
        .map((field) => field.name)
        .join(" or ");

      if (ctx.query.find) {
        const row = await findDocument(unrestricted(ctx), table, ctx.query.find);
        if (row) return redirect(documentUrl(name, row.id));
        flash(ctx, `No ${name} has that ${keyNames}.`, "error");
      }

      return (
        <Page section="Documents" title={name}>
          <form class="line">
            <label for="find" class="soft">
              Find by {keyNames}
            </label>
            <input id="find" name="find" value={ctx.query.find} required />
            <button type="submit">Find</button>
          </form>
          <DocumentList name={name} from={ctx.query.from} />
        </Page>
      );
    },
  ),
  get(
    "/documents/:name/:id",
    { params: z.object({ id: boundedText }), query: z.object({ from: z.int().min(1).optional() }) },
    ({ params: { name, id }, query, schema }) => (
      <Page
        section="Documents"
        title={`${name} ${isSecretId(findDoc(schema, name), id) ? "[secret]" : shortId(id)}`}
      >
        <DocumentView name={name} id={id} from={query.from} />
      </Page>
    ),
  ),
];
