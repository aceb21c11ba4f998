// A feature that the test adds to the project, to see what the server is doing.
import { setTimeout as sleep } from "node:timers/promises";
import {
  attachment,
  clientAddress,
  doc,
  feature,
  fileUrl,
  get,
  op,
  post,
  schemaOf,
  sendTo,
  socket,
  submitTx,
} from "bothy";
import { z } from "zod";

export const version = "first";

export const hit = doc("hit", { label: z.string() });
export const paper = doc("paper", { file: attachment({ maxBytes: 300_000_000 }) });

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
    get("/probe/papers", async (ctx) =>
      (await ctx.db.select().from(paper)).map(({ file }) => fileUrl(ctx, file)),
    ),
    post("/probe/papers", { form: schemaOf(paper).pick({ file: true }) }, async (ctx) => {
      await submitTx(ctx, [op.put(paper, ctx.form)]);
      return fileUrl(ctx, ctx.form.file);
    }),
    post("/probe/broadcast", (ctx) => sendTo(ctx, "all", "news")),
  ],
});
