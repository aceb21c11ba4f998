import { feature, get, op, post, schemaOf, submitTx } from "bothy";
import { z } from "zod";
import { pace, repeat } from "../repeat.ts";
import { tally } from "../schema.ts";

export default feature({
  apiRoutes: [
    post("/tallies", { body: z.array(schemaOf(tally)) }, async (ctx) => {
      await submitTx(
        ctx,
        ctx.body.map((fields) => op.put(tally, fields)),
      );
    }),
    get("/tallies", (ctx) => ctx.db.select().from(tally)),

    // Each write adds 1 to any one of the rows. The answer says how much each row got.
    post("/tallies/add", { body: pace.extend({ ids: z.array(z.string()) }) }, async (ctx) => {
      const { ids } = ctx.body;
      const added = ids.map(() => 0);
      const repeated = await repeat(ctx.body, async () => {
        const place = Math.floor(Math.random() * ids.length);
        await submitTx(ctx, [op.update(tally, ids[place] as string, { n: op.add(1) })]);
        added[place] = (added[place] as number) + 1;
      });
      return { ...repeated, added };
    }),
  ],
});
