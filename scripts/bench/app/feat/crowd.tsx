import {
  feature,
  get,
  group,
  live,
  op,
  post,
  type RequestCtx,
  signedIn,
  startSession,
  submitTx,
  urlFor,
} from "bothy";
import { desc, eq } from "drizzle-orm";
import { z } from "zod";
import { msg, user } from "../schema.ts";

// Live views for a crowd, in which everyone is signed in as a different user.

const nameOf = (person: { email: string }): string => person.email.replace(/@.*/, "");

/** The template's chat. With `greets` it names the viewer, so that no two get the same HTML. */
const Chat = live("crowd.chat", async (ctx, { greets }: { greets: boolean }) => {
  const withAuthors = ctx.db.select().from(msg).innerJoin(user, eq(msg.userId, user.id));
  const rows = await withAuthors.orderBy(desc(msg.sentAt)).limit(20);
  return (
    <ul class="divide-y divide-line" title={greets ? `Chat for ${ctx.user?.email}` : undefined}>
      {rows.map(({ msg: { id, text }, user: author }) => (
        <li id={`msg-${id}`} class="py-3">
          <div class="flex items-baseline gap-3 text-sm">
            <span class="font-medium">{nameOf(author)}</span>
            <span class="min-w-0 flex-1 truncate text-muted">{author.name}</span>
            {author.id === ctx.user?.id && <a href={urlFor(ctx, "own", { id })}>Edit</a>}
          </div>
          <p class="mt-0.5">{text}</p>
        </li>
      ))}
    </ul>
  );
});

const Own = live("crowd.own", async (ctx, { limit }: { limit: number }) => {
  const own = ctx.db
    .select()
    .from(msg)
    .where(eq(msg.userId, ctx.user?.id ?? ""));
  const rows = await own.orderBy(desc(msg.sentAt), desc(msg.id)).limit(limit);
  return (
    <ul class="divide-y divide-line">
      {rows.map(({ id, text }) => (
        <li id={`msg-${id}`} class="py-3">
          <p class="mt-0.5">{text}</p>
        </li>
      ))}
    </ul>
  );
});

async function join(ctx: RequestCtx & { body: { messages: number } }): Promise<void> {
  const id = crypto.randomUUID();
  const messages = Array.from({ length: ctx.body.messages }, (_, index) =>
    op.put(msg, { userId: id, text: `Older message ${index}, of usual length`, sentAt: op.now }),
  );
  const email = `${id.slice(0, 13)}@example.com`;
  await submitTx(ctx, [op.put(user, { id, email, joinedAt: op.now }), ...messages]);
  await startSession(ctx, id);
}

export default feature({
  routes: [
    // This signs anyone in, which only a benchmark on loopback may do.
    post("/crowd/join", { body: z.object({ messages: z.int() }) }, join),
    get("/crowd/cpu", () => process.cpuUsage()),
    group("/crowd", { use: [signedIn] }, [
      get("/chat", () => <Chat greets={false} />),
      get("/greeting", () => <Chat greets />),
      get("/own", { name: "own", query: z.object({ limit: z.int() }) }, (ctx) => (
        <Own limit={ctx.query.limit} />
      )),
    ]),
  ],
});
