// The page /admin/log: the transactions, newest first, with what each changed.
import { z } from "zod";
import { documentsOf, findDoc, infoOf } from "../db/documents/doc-info.ts";
import { readLogBackwards } from "../db/log/log.ts";
import type { Change } from "../db/log/tx.ts";
import type { Markup } from "../html/markup.ts";
import type { Ctx } from "../system/system.ts";
import { get } from "../web/routing/route-builders.ts";
import type { Route } from "../web/routing/route-types.ts";
import { adminView } from "./access.ts";
import { Byline } from "./byline.tsx";
import { Page } from "./layout.tsx";
import { Difference, DocumentLink } from "./values.tsx";
import { Badge, CardList, Pager } from "./widgets.tsx";

const pageSize = 20;
/** How many changes are shown of one transaction. */
const maxChanges = 20;
const maxValueLength = 200;

function ChangeBadge({ before, after }: Change): Markup {
  if (!after) return <Badge tone="bad">deleted</Badge>;
  return before ? <Badge>changed</Badge> : <Badge tone="good">created</Badge>;
}

const ChangeDetails = ({ ctx, change }: { ctx: Ctx; change: Change }): Markup => (
  <>
    <p class="line">
      <ChangeBadge {...change} />
      <span>
        {change.table} <DocumentLink ctx={ctx} name={change.table} id={change.id} />
      </span>
    </p>
    <Difference
      {...change}
      ctx={ctx}
      table={findDoc(ctx.schema, change.table)}
      maxLength={maxValueLength}
    />
  </>
);

/**
 * Makes the view render again at any write. A live view follows the tables that it reads, and
 * reading the log counts as reading none.
 */
function watchAllDocuments(ctx: Ctx): void {
  for (const table of documentsOf(ctx.schema)) ctx.store.reads?.noteLogRead(infoOf(table).name);
}

const TransactionLog = adminView("log", async (ctx, { from }: { from?: number }) => {
  // Any commit at all changes the first page, and no other.
  if (from === undefined) watchAllDocuments(ctx);

  // One more than a page is read, to learn whether there is a next page.
  const txs = await readLogBackwards(ctx, { before: from, limit: pageSize + 1, maxChanges });
  const next = txs.length > pageSize ? txs[pageSize - 1]?.id : undefined;
  return (
    <div class="stack">
      <CardList empty="Nothing has been written.">
        {txs.slice(0, pageSize).map((tx) => (
          <li id={`tx-${tx.id}`}>
            <Byline ctx={ctx} {...tx} />
            {tx.changes.map((change) => (
              <ChangeDetails ctx={ctx} change={change} />
            ))}
            {tx.truncated && <small>Only its first changes are shown.</small>}
          </li>
        ))}
      </CardList>
      <Pager path="/admin/log" from={from} next={next} />
    </div>
  );
});

export const logRoutes: Route[] = [
  get("/log", { query: z.object({ from: z.int().min(0).optional() }) }, (ctx) => (
    <Page section="Log" title="Transaction log">
      <TransactionLog {...ctx.query} />
    </Page>
  )),
];
