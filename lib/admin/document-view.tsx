import { type AnyDoc, infoOf } from "../db/documents/doc-info.ts";
import { asOf } from "../db/log/as-of.ts";
import { history } from "../db/log/history.ts";
import { lookup } from "../db/queries/lookup.ts";
import type { Markup } from "../html/markup.ts";
import type { Ctx } from "../system/system.ts";
import { adminView } from "./access.ts";
import { Byline } from "./byline.tsx";
import { fieldNamesExceptId, tableNamed } from "./find-document.ts";
import { documentUrl } from "./urls.ts";
import { Difference, Value } from "./values.tsx";
import { Badge, CardList, Pager } from "./widgets.tsx";

const versionsPerPage = 25;
const maxValueLength = 10_000;
const maxOldValueLength = 2000;

interface HistoryProps {
  ctx: Ctx;
  table: AnyDoc;
  id: string;
  /** The transaction of the newest version to show. */
  from?: number;
}

async function History({ ctx, table, id, from }: HistoryProps): Promise<Markup> {
  // One more version than a page is read. The last on the page is compared with it, and the next
  // page begins with it.
  const limit = versionsPerPage + 1;
  const oldestFirst = await history(from ? asOf(ctx, from) : ctx, table, id, { limit });
  const versions = oldestFirst.toReversed();
  return (
    <>
      <CardList empty="The log has no version of it.">
        {versions.slice(0, versionsPerPage).map(({ txId, time, actor, doc }, index) => (
          <li id={`tx-${txId}`}>
            <Byline ctx={ctx} id={txId} time={time} actor={actor} />
            {!doc && (
              <p>
                <Badge tone="bad">deleted</Badge>
              </p>
            )}
            <Difference
              ctx={ctx}
              table={table}
              before={versions[index + 1]?.doc}
              after={doc}
              maxLength={maxOldValueLength}
            />
          </li>
        ))}
      </CardList>
      <Pager
        path={documentUrl(infoOf(table).name, id)}
        from={from}
        next={versions[versionsPerPage]?.txId}
      />
    </>
  );
}

interface CurrentFieldsProps {
  ctx: Ctx;
  table: AnyDoc;
  row: Record<string, unknown>;
}

const CurrentFields = ({ ctx, table, row }: CurrentFieldsProps): Markup => (
  <div class="card rows">
    <dl class="fields">
      {["id", ...fieldNamesExceptId(table)].map((field) => (
        <>
          <dt>{field}</dt>
          <dd>
            <Value ctx={ctx} table={table} row={row} field={field} maxLength={maxValueLength} />
          </dd>
        </>
      ))}
    </dl>
  </div>
);

export const DocumentView = adminView(
  "document",
  async (ctx, { name, id, from }: { name: string; id: string; from?: number }) => {
    const table = tableNamed(ctx, name);
    const row = await lookup(ctx, table, id);
    return (
      <div class="stack">
        {row ? (
          <CurrentFields ctx={ctx} table={table} row={row} />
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
