// A feature that the test adds to the project, to see what the server is doing.
import { setTimeout as sleep } from "node:timers/promises";
import { clientAddress, doc, feature, get, op, post, sendTo, socket, submitTx } from "bothy";
import { z } from "zod";

export const version = "first";

export const hit = doc("hit", { label: z.string() });

export default feature({
  routes: [
    socket("/probe/socket", {
      open(_, client) {
        client.join("all");
        client.send(version);
      },
    }),
  ],
  apiRoutes: [
    get("/probe/version", () => ({ version })),
    get("/probe/address", (ctx) => ({ address: clientAddress(ctx) })),
    get("/probe/hits", async (ctx) => (await ctx.db.select().from(hit)).map(({ label }) => label)),
    get("/probe/slow", () => sleep(1500, { version })),
    post("/probe/hits", { body: z.object({ label: z.string() }) }, async (ctx) => {
      await submitTx(ctx, [op.put(hit, ctx.body)]);
      return ctx.body;
    }),
    post("/probe/broadcast", (ctx) => sendTo(ctx, "all", "news")),
  ],
});
