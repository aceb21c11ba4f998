import { z } from "zod";
import { documentsOf, findDoc, infoOf } from "../db/documents/doc-info.ts";
import { readLogBackwards } from "../db/log/log.ts";
import type { Change, Tx } from "../db/log/tx.ts";
import { lookup } from "../db/queries/lookup.ts";
import type { Child, Markup } from "../html/markup.ts";
import type { Ctx } from "../system/system.ts";
import { get } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";
import { adminView } from "./access.ts";
import { utc } from "./format.tsx";
import { Badge, Page, Pager, Rows } from "./layout.tsx";
import { Difference, documentUrl, shortId } from "./values.tsx";

const pageSize = 20;
const maxChanges = 20;

async function Actor({ ctx, id }: { ctx: Ctx; id: string | undefined }): Promise<Markup> {
  if (id === undefined) return <small>no user</small>;
  const users = findDoc(ctx.schema, "user");
  const email = users && ((await lookup(ctx, users, id)) as { email?: string } | undefined)?.email;
  return <a href={documentUrl("user", id)}>{email ?? shortId(id)}</a>;
}

/** A transaction's number, who made it, and when. */
export const Byline = ({ ctx, id, actor, time }: { ctx: Ctx } & Omit<Tx, "changes">): Markup => (
  <div class="line">
    <strong>#{id}</strong>
    <Actor ctx={ctx} id={actor} />
    <small class="end">{utc(time)}</small>
  </div>
);

function Verb({ before, after }: Change): Child {
  if (after) return before ? <Badge>changed</Badge> : <Badge tone="good">created</Badge>;
  return <Badge tone="bad">deleted</Badge>;
}

const Log = adminView("log", async (ctx, { from }: { from?: number }) => {
  // Reading the log is not tracked, and any commit at all changes its first page.
  if (from === undefined)
    for (const table of documentsOf(ctx.schema)) ctx.store.reads?.add(infoOf(table).name);
  const txs = await readLogBackwards(ctx, { before: from, limit: pageSize + 1, maxChanges });
  return (
    <div class="stack">
      <Rows empty="Nothing has been written.">
        {txs.slice(0, pageSize).map((tx) => (
          <li id={`tx-${tx.id}`}>
            <Byline ctx={ctx} {...tx} />
            {tx.changes.map((change) => (
              <>
                <p class="line">
                  <Verb {...change} />
                  <a href={documentUrl(change.table, change.id)}>
                    {change.table} <code>{shortId(change.id)}</code>
                  </a>
                </p>
                <Difference {...change} table={findDoc(ctx.schema, change.table)} room={200} />
              </>
            ))}
            {tx.truncated && <small>Only its first {maxChanges} changes are shown.</small>}
          </li>
        ))}
      </Rows>
      <Pager
        path="/admin/log"
        from={from}
        next={txs.length > pageSize ? txs[pageSize - 1]?.id : undefined}
      />
    </div>
  );
});

export const logRoutes: Route[] = [
  get("/log", { query: z.object({ from: z.int().min(0).optional() }) }, (ctx) => (
    <Page section="Log" title="Transaction log">
      <Log {...ctx.query} />
    </Page>
  )),
];
