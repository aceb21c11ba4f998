import { deepStrictEqual, strictEqual } from "node:assert";
import { asOf, type Ctx, type Doc, feature, listChanges, lookup, op, post, submitTx } from "bothy";
import { desc } from "drizzle-orm";
import { z } from "zod";
import { pace, repeat } from "../repeat.ts";
import { counter, saying } from "../schema.ts";

// Of every ten changes, nine are the versions of an ordinary counter, and one is the busy one's.
const versions = 9;
const perTx = 1000;
const label = "Nights stayed";

/** The counters in batches, each with the transaction that set it to 0, to 1, and so on. */
const batches: { ids: string[]; txIds: number[] }[] = [];
/** The busy counter, likewise. */
const busy = { id: crypto.randomUUID(), txIds: [] as number[] };
/** The last transaction but one, and the latest rows as it left them. */
const recent = { txId: 0, rows: [] as Doc<typeof counter>[] };

const anyPlace = (list: unknown[]): number => Math.floor(Math.random() * list.length);
const anyOf = <T>(list: T[]): T => list[anyPlace(list)] as T;

const latestRows = (ctx: Pick<Ctx, "db">): Promise<Doc<typeof counter>[]> =>
  ctx.db.select().from(counter).orderBy(desc(counter.openedAt)).limit(20);

/** Adds 1 to the busy counter some times, each in a transaction of its own. */
async function addToBusy(ctx: Ctx, times: number): Promise<void> {
  const add = async (): Promise<void> => {
    const { txId, docs } = await submitTx(ctx, [op.update(counter, busy.id, { count: op.add(1) })]);
    busy.txIds[docs[0].count] = txId;
  };
  await Promise.all(Array.from({ length: times }, add));
}

/** The table grows with the log, and a document's changes lie far apart in it. */
async function fill(ctx: Ctx, changes: number): Promise<void> {
  const counters = changes / (versions + 1);
  const opened = (place: number) => ({ label, count: 0, openedAt: new Date(place * 1000) });

  const first = await submitTx(ctx, [op.put(counter, { id: busy.id, ...opened(counters) })]);
  busy.txIds.push(first.txId);
  for (let start = 0; start < counters; start += perTx) {
    const puts = Array.from({ length: perTx }, (_, place) =>
      op.put(counter, opened(start + place)),
    );
    const { txId, docs } = await submitTx(ctx, puts);
    batches.push({ ids: docs.map(({ id }) => id), txIds: [txId] });
  }
  for (let count = 1; count < versions; count++) {
    for (const { ids, txIds } of batches) {
      const updates = ids.map((id) => op.update(counter, id, { count }));
      txIds.push((await submitTx(ctx, updates)).txId);
      await addToBusy(ctx, perTx / (versions - 1));
    }
  }

  // The last transaction changes one of the latest rows and adds another, which `asOf` must undo.
  recent.txId = busy.txIds.at(-1) as number;
  recent.rows = await latestRows(ctx);
  await submitTx(ctx, [
    op.update(counter, busy.id, { count: op.add(1) }),
    op.put(counter, opened(counters + 1)),
  ]);
}

/** A route that repeats some work, which checks its own answer. */
const timed = (name: string, work: (ctx: Ctx) => Promise<unknown>) =>
  post(`/counters/${name}`, { body: pace }, (ctx) => repeat(ctx.body, () => work(ctx)));

export default feature({
  apiRoutes: [
    post("/counters/fill", { body: z.object({ changes: z.int().max(1_000_000) }) }, (ctx) =>
      fill(ctx, ctx.body.changes),
    ),

    timed("submitTx", (ctx) =>
      submitTx(ctx, [op.update(counter, anyOf(anyOf(batches).ids), { count: op.add(1) })]),
    ),

    timed("lookup", async (ctx) => {
      const id = anyOf(anyOf(batches).ids);
      strictEqual((await lookup(ctx, counter, id))?.id, id);
    }),

    timed("asOf", async (ctx) => {
      const { ids, txIds } = anyOf(batches);
      const count = anyPlace(txIds);
      const then = asOf(ctx, txIds[count] as number);
      strictEqual((await lookup(then, counter, anyOf(ids)))?.count, count);
    }),

    timed("asOf-busy", async (ctx) => {
      const count = anyPlace(busy.txIds);
      const then = asOf(ctx, busy.txIds[count] as number);
      strictEqual((await lookup(then, counter, busy.id))?.count, count);
    }),

    timed("asOf-latest", async (ctx) => {
      deepStrictEqual(await latestRows(asOf(ctx, recent.txId)), recent.rows);
    }),

    timed("listChanges", async (ctx) => {
      const { ids, txIds } = anyOf(batches);
      const id = anyOf(ids);
      const changes = await listChanges(ctx, counter, { where: { id }, limit: 20 });
      deepStrictEqual(
        changes.map(({ txId, after }) => [txId, after?.id, after?.count]),
        txIds.map((txId, count) => [txId, id, count]).reverse(),
      );
    }),

    // The 12 sayings were stored before any counter, and never change.
    timed("listChanges-quiet", async (ctx) => {
      strictEqual((await listChanges(ctx, saying, { limit: 20 })).length, 12);
    }),
  ],
});
