import { strictEqual } from "node:assert";
import { asOf, feature, lookup, op, post, submitTx } from "bothy";
import { z } from "zod";
import { pace, repeat } from "../repeat.ts";
import { counter } from "../schema.ts";

const versions = 10;
const perTx = 1000;

/** The counters in batches, each with the transaction that set it to 0, to 1, and so on. */
const batches: { ids: string[]; txIds: number[] }[] = [];

const anyOf = <T>(list: T[]): T => list[Math.floor(Math.random() * list.length)] as T;

export default feature({
  apiRoutes: [
    // The table grows with the log, and a document's changes lie far apart in it.
    post("/counters/fill", { body: z.object({ changes: z.int().max(1_000_000) }) }, async (ctx) => {
      while (batches.length * perTx * versions < ctx.body.changes) {
        const puts = Array.from({ length: perTx }, () =>
          op.put(counter, { label: "Nights stayed", count: 0 }),
        );
        const { txId, docs } = await submitTx(ctx, puts);
        batches.push({ ids: docs.map(({ id }) => id), txIds: [txId] });
      }
      for (let count = 1; count < versions; count++) {
        for (const { ids, txIds } of batches) {
          const updates = ids.map((id) => op.update(counter, id, { count }));
          txIds.push((await submitTx(ctx, updates)).txId);
        }
      }
    }),

    post("/counters/submitTx", { body: pace }, (ctx) =>
      repeat(ctx.body, () =>
        submitTx(ctx, [op.update(counter, anyOf(anyOf(batches).ids), { count: op.add(1) })]),
      ),
    ),

    post("/counters/lookup", { body: pace }, (ctx) =>
      repeat(ctx.body, async () => {
        const id = anyOf(anyOf(batches).ids);
        strictEqual((await lookup(ctx, counter, id))?.id, id);
      }),
    ),

    post("/counters/asOf", { body: pace }, (ctx) =>
      repeat(ctx.body, async () => {
        const { ids, txIds } = anyOf(batches);
        const txId = anyOf(txIds);
        strictEqual(
          (await lookup(asOf(ctx, txId), counter, anyOf(ids)))?.count,
          txIds.indexOf(txId),
        );
      }),
    ),
  ],
});
