// Checked by tsc, and never run.
import { expectTypeOf } from "vitest";
import { z } from "zod";
import { op, submitTx } from "../db/index.ts";
import { feature } from "../system/feature.ts";
import type { Ctx } from "../system/system.ts";
import { durable, queue } from "./index.ts";

declare const ctx: Ctx;

const resize = queue("resize", {
  input: z.object({ url: z.url(), width: z.int().default(100) }),
  run(_ctx, input, job) {
    expectTypeOf(input).toEqualTypeOf<{ url: string; width: number }>();
    expectTypeOf(job.signal).toEqualTypeOf<AbortSignal>();
  },
});
const bare = queue("bare", { run() {} });

const { docs } = await submitTx(ctx, [
  op.enqueue(resize, { url: "" }, { priority: 1 }),
  op.enqueue(bare, undefined),
]);
expectTypeOf(docs[0]).toEqualTypeOf<{ id: number; duplicate: boolean }>();
// @ts-expect-error The input is misspelt.
op.enqueue(resize, { url: "", widht: 1 });
// @ts-expect-error The option is misspelt.
op.enqueue(resize, { url: "" }, { delay: 1 });

feature({
  queues: [resize, bare],
  onTx: [(ctx, tx) => ctx.log.info(tx.time), durable("d", (ctx, tx) => ctx.log.info(tx.changes))],
  tasks: [
    {
      name: "t",
      *schedule(after) {
        yield new Date(after.getTime() + 1000);
      },
      run: (ctx, { signal }) => ctx.log.info(signal),
    },
  ],
});
