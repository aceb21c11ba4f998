import { findDoc } from "../db/documents/doc-info.ts";
import type { Tx } from "../db/log/tx.ts";
import { lookup } from "../db/queries/lookup.ts";
import type { Markup } from "../html/markup.ts";
import type { Ctx } from "../system/system.ts";
import { formatUtc } from "./format.tsx";
import { DocumentLink, fieldPart, valueText } from "./values.tsx";

const maxAddressLength = 254;

/** Links to the user who made a transaction, by address unless that is secret or unknown. */
async function Actor({ ctx, id }: { ctx: Ctx; id: string | undefined }): Promise<Markup> {
  if (id === undefined) return <small>no user</small>;

  const userTable = findDoc(ctx.schema, "user");
  const user = userTable && ((await lookup(ctx, userTable, id)) as { email?: string } | undefined);
  const email = fieldPart(userTable, "email", user?.email);
  return (
    <DocumentLink ctx={ctx} name="user" id={id}>
      {email.secret || !email.value ? undefined : valueText(email, maxAddressLength)}
    </DocumentLink>
  );
}

/** Shows a transaction's number, who made it, and when. */
export const Byline = ({ ctx, id, actor, time }: { ctx: Ctx } & Omit<Tx, "changes">): Markup => (
  <div class="line">
    <strong>#{id}</strong>
    <Actor ctx={ctx} id={actor} />
    <small class="end">{formatUtc(time)}</small>
  </div>
);
