// The app that cluster.e2e.test.ts runs as several processes. It reports what it does in its log,
// outside the database.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import * as b from "bothy";
import { signalContext } from "bothy/rpc";
import { desc } from "drizzle-orm";
import { z } from "zod";

const root = z.string().parse(process.argv[2]);
const user = b.doc("user", { email: z.email() }, { unique: ["email"] });
const msg = b.doc("msg", { text: z.string() });
const signals = signalContext("/signals", z.string());

// Warnings are written at once, so a kill loses none.
const report = (ctx: b.Ctx, event: string, text: string): void => ctx.log.warn({ event, text });

/** Work on a text that starts with "slow" lasts until the test has made a file of that name. */
async function work(ctx: b.Ctx, kind: string, text: string): Promise<void> {
  report(ctx, `${kind} started`, text);
  while (text.startsWith("slow") && !existsSync(join(root, text))) await sleep(20);
  report(ctx, `${kind} ended`, text);
}

const textsIn = (tx: b.Tx): string[] =>
  b.changesTo(tx, msg).flatMap(({ after }) => after?.text ?? []);
const jobs = b.queue("jobs", {
  input: z.string(),
  run: (ctx, text) => work(ctx, "job", text),
  retries: 0,
});

const Newest = b.live("newest", async (ctx) => {
  const [newest] = await ctx.db.select().from(msg).orderBy(desc(msg.id)).limit(1);
  return <p>{newest?.text}</p>;
});

const app = b.feature({
  routes: [
    b.group("", { use: [b.signedIn] }, [
      b.get("/app", (ctx) => (
        <main>
          {ctx.user.email} <Newest />
        </main>
      )),
      b.get("/texts", async (ctx) => (await ctx.db.select().from(msg)).map(({ text }) => text)),
      b.post("/write", { form: z.object({ text: z.string() }) }, async (ctx) => {
        const { text } = ctx.form;
        await b.submitTx(ctx, [b.op.put(msg, { text }), b.op.enqueue(jobs, text)]);
        await b.broadcast(ctx, signals, text);
      }),
      b.signalRoute(signals),
    ]),
  ],
  queues: [jobs],
  tasks: [
    {
      name: "tick",
      schedule: "* * * * * *",
      run: (ctx) => report(ctx, "tick", new Date().toISOString().slice(0, 19)),
    },
    { name: "slow", schedule: { everySeconds: 0.5 }, run: (ctx) => work(ctx, "task", "slow task") },
  ],
  onTx: [
    (ctx, tx) => {
      for (const text of textsIn(tx)) report(ctx, "heard", text);
    },
    b.durable("durable", async (ctx, tx) => {
      for (const text of textsIn(tx)) await work(ctx, "durable", text);
    }),
  ],
});

const sys = await b.startSystem(
  { root, schema: { user, msg }, features: [b.emailAuth({ home: "/app" }), app] },
  [
    b.useConfig,
    b.useDb,
    b.useListeners,
    b.useQueues,
    b.useTasks,
    b.useServer,
    (sys) => ({ ...sys, stop: [...sys.stop, () => report(sys, "stopping", "")] }),
  ],
);
report(sys, "up", String(sys.server?.port));
