import { deepStrictEqual } from "node:assert";
import { feature, listDocs, post } from "bothy";
import { desc, sql } from "drizzle-orm";
import { z } from "zod";
import { pace, repeat } from "../repeat.ts";
import { counter } from "../schema.ts";

// The counters are numbered by their `count`, and each order gives them from the highest down.

const limit = 20;
const orders = { newest: [], date: [desc(counter.openedAt)] };
const order = z.enum(["newest", "date"]);

export default feature({
  apiRoutes: [
    // Every four counters have the same date, so the id has ties to break.
    post("/lists/fill", { body: z.object({ from: z.int(), to: z.int() }) }, async (ctx) => {
      await ctx.db.run(sql`
        with recursive numbers(n) as (
          select ${ctx.body.from} union all select n + 1 from numbers where n + 1 < ${ctx.body.to}
        )
        insert into ${counter} (id, label, count, "openedAt")
        select '01900000-0000-7000-8000-10000' || (1000000 + n), 'Nights stayed', n, n / 4
        from numbers`);
    }),

    post("/lists/last", { body: z.object({ order, rows: z.int() }) }, async (ctx) => {
      const offset = ctx.body.rows - 2 * limit;
      const { next } = await listDocs(ctx, counter, {
        orderBy: orders[ctx.body.order],
        limit,
        offset,
      });
      return { cursor: next };
    }),

    post(
      "/lists/page",
      { body: pace.extend({ order, cursor: z.string().optional(), firstRow: z.int() }) },
      (ctx) => {
        const { cursor, firstRow } = ctx.body;
        const options = { orderBy: orders[ctx.body.order], limit, cursor };
        return repeat(ctx.body, async () => {
          const { rows, next } = await listDocs(ctx, counter, options);
          deepStrictEqual(
            [rows.length, rows[0]?.count, next === undefined],
            [limit, firstRow, cursor !== undefined],
          );
        });
      },
    ),
  ],
});
