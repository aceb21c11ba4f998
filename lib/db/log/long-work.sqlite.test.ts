import { existsSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { z } from "zod";
import { failure, project } from "../db.fixture.ts";
import {
  asOf,
  doc,
  erase,
  history,
  lookup,
  op,
  pruneHistory,
  ref,
  submitTx,
  transact,
} from "../index.ts";

const post = doc("post", {
  id: z.string(),
  text: z.string(),
  parentId: ref(() => post, { onDelete: "cascade" }).optional(),
});
const pin = doc("pin", { postId: ref(post, { onDelete: "restrict" }) });
const secret = "Forget-me";

async function startWithPost() {
  const { url, start } = await project();
  const ctx = await start({ post, pin });
  const { txId } = await submitTx(ctx, [op.put(post, { id: "0", text: secret })]);
  const holdsSecret = () =>
    [url, `${url}-wal`].some((path) => existsSync(path) && readFileSync(path).includes(secret));
  return { ctx, past: asOf(ctx, txId), holdsSecret };
}

const numbersUpTo = (count) =>
  sql.raw(`with recursive n (i) as (select 1 union all select i + 1 from n where i < ${count})`);

const addReplies = (ctx, count, parent = "0") =>
  ctx.db.run(sql`insert into post (id, text, "parentId") ${numbersUpTo(count)}
    select i, ${secret}, ${sql.raw(parent)} from n`);

const slowRead = (past) =>
  past.db.get(sql`${numbersUpTo(500_000)} select count(*) from n left join post on id = i`);

/** How many turns the event loop gets during some work. */
async function turnsDuring(work) {
  let turns = 0;
  let immediate;
  function turn() {
    turns++;
    immediate = setImmediate(turn);
  }
  turn();
  await work();
  clearImmediate(immediate);
  return turns;
}

test("a slow read of the past lets other work in, and an erasure beside it leaves no copy", async () => {
  const { ctx, past, holdsSecret } = await startWithPost();
  let hasEnded = false;
  const reading = slowRead(past).finally(() => {
    hasEnded = true;
  });
  await submitTx(ctx, [op.put(post, { id: "other", text: "" })]);
  expect(await lookup(past, post, "other")).toBeUndefined();
  expect(hasEnded).toBe(false);

  // With this thread there already, the next read starts before the erasure.
  await reading;
  const second = slowRead(past);
  await sleep(10);
  await transact(ctx, (tx) => erase(tx, post, "0"));
  expect(holdsSecret()).toBe(false);
  expect(await second).toEqual({ "count(*)": 500_000 });
});

test("a thread gives the values and the errors that the main connection does", async () => {
  const { ctx, past } = await startWithPost();
  const query = sql`select x'00ff' as bytes, 9007199254740993 as wide, ${2} || '' as text, 1.5 as id
    from post order by post.text desc, id limit 1`;
  expect(await past.db.all(query)).toStrictEqual(await ctx.db.all(query));
  expect(await past.db.values(query)).toStrictEqual(await ctx.db.values(query));

  const wrong = sql`select missing from post`;
  const { code } = await failure(ctx.db.all(wrong));
  await expect(past.db.all(wrong)).rejects.toMatchObject({ code, message: /no such column/ });
});

test("emptying the WAL does not keep a transaction from the read that it waits for", async () => {
  const { ctx, past } = await startWithPost();
  let emptying;
  await transact(ctx, async () => {
    emptying = ctx.store.database.engine.forgetDeleted();
    await new Promise(setImmediate);
    expect(await past.db.select().from(post)).toHaveLength(1);
  });
  expect(await emptying).toBe(true);
});

test.each([
  ["erasing", (ctx) => erase(ctx, post, "0")],
  ["erasing inside transact", (ctx) => transact(ctx, (tx) => erase(tx, post, "0"))],
])("%s lets the event loop turn, and is all or nothing", async (_name, eraseAll) => {
  const { ctx, holdsSecret } = await startWithPost();
  await addReplies(ctx, 1500);
  const { docs } = await submitTx(ctx, [op.put(pin, { postId: "1500" })]);
  await expect(eraseAll(ctx)).rejects.toMatchObject({ code: "E_TX_REF" });
  expect(await history(ctx, post, "1")).toHaveLength(1);

  await submitTx(ctx, [op.delete(pin, docs[0].id)]);
  expect(await turnsDuring(() => eraseAll(ctx))).toBeGreaterThan(8);
  expect(await history(ctx, post, "1500")).toEqual([]);
  const kept = sql`select 1 from _bothy_log where before like '%Forget%' or after like '%Forget%'`;
  expect(await ctx.db.all(kept)).toEqual([]);
  expect(holdsSecret()).toBe(false);
});

test("a cascade that is too deep for a thread is erased all the same", async () => {
  const { ctx } = await startWithPost();
  await addReplies(ctx, 1100, "i - 1");
  await erase(ctx, post, "0");
  expect(await ctx.db.select().from(post)).toEqual([]);
  expect(await history(ctx, post, "1100")).toEqual([]);
});

test("pruning commits a few rows at a time, and fewer where they are large", async () => {
  const { ctx } = await startWithPost();
  let commits = 0;
  ctx.store.database.watchers.add(() => commits++);
  const commitsToPrune = async () => {
    commits = 0;
    await pruneHistory(ctx, new Date());
    expect(await ctx.db.all(sql`select after from _bothy_log`)).toEqual([{ after: null }]);
    return commits;
  };

  await addReplies(ctx, 2000);
  expect(await commitsToPrune()).toBeGreaterThan(8);
  await ctx.db.run(sql`update post set text = hex(zeroblob(150000)) where length(id) = 1`);
  expect(await commitsToPrune()).toBeGreaterThan(4);
});
