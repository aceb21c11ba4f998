import { EventEmitter, once } from "node:events";
import { feature, get, group, op, post, queue, signedIn, submitTx } from "bothy";
import { count } from "drizzle-orm";
import { z } from "zod";
import { pace, repeat } from "../repeat.ts";
import { msg } from "../schema.ts";

const finished = new EventEmitter();
let unfinished = 0;

const errand = queue("errand", {
  input: z.object({ number: z.int() }),
  concurrency: 64,
  run() {
    if (--unfinished === 0) finished.emit("all");
  },
});

export default feature({
  queues: [errand],
  routes: [
    group("", { use: [signedIn] }, [
      post("/messages", { body: pace }, (ctx) =>
        repeat(ctx.body, () =>
          submitTx(ctx, [
            op.put(msg, { userId: ctx.user.id, text: "Is the stove lit yet?", sentAt: op.now }),
          ]),
        ),
      ),
      get("/messages", (ctx) => ctx.db.select({ stored: count() }).from(msg).get()),

      // Answers once every job has been enqueued, each in a transaction of its own, and has run.
      post("/errands", { body: z.object({ jobs: z.int().min(1).max(100_000) }) }, async (ctx) => {
        unfinished += ctx.body.jobs;
        const enqueue = (_: unknown, number: number) =>
          submitTx(ctx, [op.enqueue(errand, { number })]);
        await Promise.all([
          once(finished, "all"),
          ...Array.from({ length: ctx.body.jobs }, enqueue),
        ]);
      }),
    ]),
  ],
});
