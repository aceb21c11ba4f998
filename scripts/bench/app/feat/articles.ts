import { deepStrictEqual, strictEqual } from "node:assert";
import { randomBytes } from "node:crypto";
import { asOf, feature, history, lookup, op, post, submitTx } from "bothy";
import { z } from "zod";
import { article } from "../schema.ts";

const id = "on-stoves";
/** 20 KB, and random, so that compression alone cannot make its copies small. */
const body = randomBytes(15_000).toString("base64");
const readers = 10;

const viewed = z.object({ views: z.int().max(10_000).multipleOf(readers) });

export default feature({
  apiRoutes: [
    // Each view is a transaction of its own.
    post("/article", { body: viewed }, async (ctx) => {
      await submitTx(ctx, [op.put(article, { id, body, views: 0 })]);
      const reader = async (): Promise<void> => {
        for (let view = 0; view < ctx.body.views / readers; view++)
          await submitTx(ctx, [op.update(article, id, { views: op.add(1) })]);
      };
      await Promise.all(Array.from({ length: readers }, reader));
    }),

    // Fails unless `history` has every version, whole, and `asOf` agrees with a sample of them.
    post("/article/check", { body: viewed }, async (ctx) => {
      const versions = await history(ctx, article, id);
      strictEqual(versions.length, ctx.body.views + 1);
      for (const [views, { txId, doc }] of versions.entries()) {
        deepStrictEqual(doc, { id, body, views });
        if (views % 97 === 0) deepStrictEqual(await lookup(asOf(ctx, txId), article, id), doc);
      }
    }),
  ],
});
