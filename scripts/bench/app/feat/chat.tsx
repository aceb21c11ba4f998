import { feature, get, group, live, op, post, schemaOf, signedIn, submitTx } from "bothy";
import { desc } from "drizzle-orm";
import { msg } from "../schema.ts";

const Messages = live("messages", async (ctx) => {
  const newest = await ctx.db.select().from(msg).orderBy(desc(msg.sentAt)).limit(10);
  return (
    <ul>
      {newest.map(({ id, text }) => (
        <li id={id}>{text}</li>
      ))}
    </ul>
  );
});

export default feature({
  routes: [
    group("/chat", { use: [signedIn] }, [
      get("", () => <Messages />),
      post("", { body: schemaOf(msg).pick({ text: true }) }, async (ctx) => {
        await submitTx(ctx, [
          op.put(msg, { userId: ctx.user.id, text: ctx.body.text, sentAt: op.now }),
        ]);
      }),
    ]),
  ],
});
