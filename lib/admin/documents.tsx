import { desc, lt, sql } from "drizzle-orm";
import type { SQLiteColumn, SQLiteTable } from "drizzle-orm/sqlite-core";
import { z } from "zod";
import { type AnyDoc, documentsOf, findDoc, infoOf, type Row } from "../db/documents/doc-info.ts";
import { asOf } from "../db/log/as-of.ts";
import { history } from "../db/log/history.ts";
import { lookup } from "../db/queries/lookup.ts";
import type { Markup } from "../html/markup.ts";
import { coerceText } from "../schema/coerce-text.ts";
import type { Ctx } from "../system/system.ts";
import { flash } from "../web/response/flash.ts";
import { httpError, redirect } from "../web/response/handler-results.ts";
import { get } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";
import { adminView } from "./access.ts";
import { capped } from "./format.tsx";
import { Badge, Page, Pager, Rows, Table } from "./layout.tsx";
import { Byline } from "./log.tsx";
import { Difference, documentUrl, shortId, Value } from "./values.tsx";

const pageSize = 25;
/** Both engines count by reading every row. */
const mostCounted = 10_000;

type AnyTable = AnyDoc & SQLiteTable & { id: SQLiteColumn };

function tableNamed(ctx: Ctx, name: string): AnyTable {
  const table = findDoc(ctx.schema, name);
  if (!table) throw httpError(404, `The schema has no document named ${JSON.stringify(name)}.`);
  return table as AnyTable;
}

const fieldNames = (table: AnyDoc): string[] =>
  infoOf(table).fields.flatMap(({ name }) => (name === "id" ? [] : name));

/** The fields by which one document can be found without reading the others. */
const keysOf = (table: AnyDoc) =>
  infoOf(table).fields.filter(
    ({ name, secret }) =>
      name === "id" || (!secret && infoOf(table).unique.some((key) => key.join() === name)),
  );

async function Kind({ ctx, table }: { ctx: Ctx; table: AnyDoc }): Promise<Markup> {
  const { name } = infoOf(table);
  const [[count] = []] = await ctx.db.values<[number]>(
    sql`select count(*) from (select 1 from ${table} limit ${mostCounted}) as counted`,
  );
  return (
    <li>
      <div class="line">
        <a href={documentUrl(name)}>
          <strong>{name}</strong>
        </a>
        <span class="end">{capped(Number(count), mostCounted)}</span>
      </div>
      <small>{fieldNames(table).join(", ")}</small>
    </li>
  );
}

const Kinds = adminView("kinds", (ctx) => (
  <div class="stack">
    <Rows empty="The schema has no documents.">
      {documentsOf(ctx.schema).map((table) => (
        <Kind ctx={ctx} table={table} />
      ))}
    </Rows>
  </div>
));

const Documents = adminView(
  "documents",
  async (ctx, { name, from }: { name: string; from?: string }) => {
    const table = tableNamed(ctx, name);
    const fields = fieldNames(table);
    const rows = (await ctx.db
      .select()
      .from(table)
      .where(from === undefined ? undefined : lt(table.id, from))
      .orderBy(desc(table.id))
      .limit(pageSize + 1)) as Row[];
    return (
      <div class="stack">
        {rows.length === 0 ? (
          <p class="card empty">There are none.</p>
        ) : (
          <Table label={`Documents of ${name}`} columns={["id", ...fields]}>
            {rows.slice(0, pageSize).map((row) => (
              <tr id={`row-${row.id}`}>
                <td>
                  <a href={documentUrl(name, row.id)}>
                    <code>{shortId(row.id)}</code>
                  </a>
                </td>
                {fields.map((field) => (
                  <td>
                    <Value table={table} row={row} field={field} room={48} />
                  </td>
                ))}
              </tr>
            ))}
          </Table>
        )}
        <Pager
          path={documentUrl(name)}
          from={from}
          next={rows.length > pageSize ? rows[pageSize - 1]?.id : undefined}
        />
      </div>
    );
  },
);

async function History({
  ctx,
  table,
  id,
  from,
}: {
  ctx: Ctx;
  table: AnyDoc;
  id: string;
  from?: number;
}) {
  // The version beyond the page gives the last one on it something to differ from, and begins the next page.
  const versions = (
    await history(from ? asOf(ctx, from) : ctx, table, id, { limit: pageSize + 1 })
  ).reverse();
  return (
    <>
      <Rows empty="The log has no version of it.">
        {versions.slice(0, pageSize).map(({ txId, time, actor, doc }, index) => (
          <li id={`tx-${txId}`}>
            <Byline ctx={ctx} id={txId} time={time} actor={actor} />
            {!doc && (
              <p>
                <Badge tone="bad">deleted</Badge>
              </p>
            )}
            <Difference table={table} before={versions[index + 1]?.doc} after={doc} room={2000} />
          </li>
        ))}
      </Rows>
      <Pager
        path={documentUrl(infoOf(table).name, id)}
        from={from}
        next={versions[pageSize]?.txId}
      />
    </>
  );
}

const Document = adminView(
  "document",
  async (ctx, { name, id, from }: { name: string; id: string; from?: number }) => {
    const table = tableNamed(ctx, name);
    const row = await lookup(ctx, table, id);
    return (
      <div class="stack">
        {row ? (
          <div class="card rows">
            <dl class="fields">
              {["id", ...fieldNames(table)].map((field) => (
                <>
                  <dt>{field}</dt>
                  <dd>
                    <Value table={table} row={row} field={field} room={10_000} />
                  </dd>
                </>
              ))}
            </dl>
          </div>
        ) : (
          <p class="card empty">No {name} has this id now.</p>
        )}
        <h2>History</h2>
        {infoOf(table).history ? (
          <History ctx={ctx} table={table} id={id} from={from} />
        ) : (
          <p class="card empty">{name} keeps no history.</p>
        )}
      </div>
    );
  },
);

async function find(ctx: Ctx, table: AnyDoc, text: string): Promise<Row | undefined> {
  for (const { name, schema } of keysOf(table)) {
    const row = await lookup(ctx, table, { [name]: coerceText(schema, text) } as never);
    if (row) return row as Row;
  }
  return undefined;
}

const text = z.string().max(1000);

export const documentRoutes: Route[] = [
  get("/documents", () => (
    <Page section="Documents">
      <Kinds />
    </Page>
  )),
  get(
    "/documents/:name",
    { query: z.object({ from: text, find: text.trim() }).partial() },
    async (ctx) => {
      const { name } = ctx.params;
      const table = tableNamed(ctx, name);
      const keys = keysOf(table).map((field) => field.name);
      if (ctx.query.find) {
        const row = await find(ctx, table, ctx.query.find);
        if (row) return redirect(documentUrl(name, row.id));
        flash(ctx, `No ${name} has that ${keys.join(" or ")}.`, "error");
      }
      return (
        <Page section="Documents" title={name}>
          <form class="line">
            <label for="find" class="soft">
              Find by {keys.join(" or ")}
            </label>
            <input id="find" name="find" value={ctx.query.find} required />
            <button type="submit">Find</button>
          </form>
          <Documents name={name} from={ctx.query.from} />
        </Page>
      );
    },
  ),
  get(
    "/documents/:name/:id",
    { params: z.object({ id: text }), query: z.object({ from: z.int().min(1).optional() }) },
    ({ params: { name, id }, query }) => (
      <Page section="Documents" title={`${name} ${shortId(id)}`}>
        <Document name={name} id={id} from={query.from} />
      </Page>
    ),
  ),
];
