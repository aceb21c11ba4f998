import { eq, sql } from "drizzle-orm";
import { expect, test, vi } from "vitest";
import { onPostgres, startDb } from "../db.fixture.ts";
import { lookup, op, submitTx, transact } from "../index.ts";
import { nextMoment } from "./followed-queries.ts";
import { follower, note, team } from "./following.fixture.ts";

async function start() {
  const ctx = await startDb({ team, note }, { DEBUG_REQUESTS: "true" });
  const info = vi.spyOn(ctx.log, "info");
  const row = { id: "a", team: null, name: "A", size: 1, at: new Date(5), tags: ["x"] };
  await submitTx(ctx, [op.put(note, row), op.put(team, { id: "a", name: null, size: 1 })]);
  const following = await follower(ctx);
  info.mockClear();
  const runs = () => info.mock.calls.filter(([{ sql }]) => /from "?note/.test(sql)).length;
  return { ctx, runs, ...following };
}

const bytes = sql.raw(onPostgres ? "'ab'::bytea" : "x'6162'");

/** Changes every object that can be reached from a value. */
function spoil(value) {
  if (typeof value !== "object" || value === null) return;
  for (const [key, item] of Object.entries(value)) {
    spoil(item);
    value[key] = 0;
  }
  if (value instanceof Date) value.setTime(0);
}

test.each([
  ["lookup", (ctx) => lookup(ctx, note, "a")],
  ["a select", ({ db }) => db.select().from(note).where(eq(note.name, "A"))],
  ["plain SQL, as objects", ({ db }) => db.all(sql`select name, ${bytes} as b from note`)],
  ["plain SQL, as lists", ({ db }) => db.values(sql`select name, ${bytes} from note`)],
])("%s runs once for many renders, and none can change another's values", async (_, read) => {
  const { ctx, follow, runs } = await start();
  for (const { answer } of await Promise.all([follow(read), follow(read)])) spoil(answer);
  const { answer } = await follow(read);
  expect(runs()).toBe(1);
  expect(answer).toEqual(await read(ctx));
});

test("an answer is not reused for other parameters, in another form, or after a change", async () => {
  const { ctx, follow, caughtUp } = await start();
  const answerTo = async (read) => (await follow(read)).answer;
  const query = (...values) =>
    sql`select size from note where name = ${values[0]} and ${values[1]} <> ''`;
  expect(await answerTo(({ db }) => db.all(query("A", ",x")))).toEqual([{ size: 1 }]);
  expect(await answerTo(({ db }) => db.all(query("A,", "x")))).toEqual([]);
  expect(await answerTo(({ db }) => db.values(query("A", ",x")))).toEqual([[1]]);
  await submitTx(ctx, [op.update(note, "a", { size: 2 })]);
  await caughtUp();
  expect(await answerTo(({ db }) => db.values(query("A", ",x")))).toEqual([[2]]);
});

test("a random value is drawn anew for each read", async () => {
  const { follow } = await start();
  const token = onPostgres ? sql`select gen_random_uuid()` : sql`select hex(randomblob(8))`;
  const draw = async ({ db }) => [await db.values(token), await db.values(sql`select random()`)];
  const drawn = [(await follow(draw)).answer, (await follow(draw)).answer];
  expect(new Set(drawn.flat(3)).size).toBe(4);
});

test("a render sees its own write", async () => {
  const { follow } = await start();
  const { answer } = await follow(async (view) => {
    await lookup(view, note, "a");
    await submitTx(view, [op.update(note, "a", { size: 2 })]);
    return lookup(view, note, "a");
  });
  expect(answer.size).toBe(2);
});

test("a render is from before a moment only if it reused every answer, and each is that old", async () => {
  const { follow } = await start();
  const read = (view) => lookup(view, note, "a");
  const before = nextMoment();
  const [first, second] = [await follow(read), await follow(read)];
  const beside = await follow((view) => Promise.all([read(view), lookup(view, team, "a")]));
  const after = nextMoment();
  const ages = ({ reads }) => [before, after].map((moment) => reads.isAllFromBefore(moment)).join();
  expect([first, second, beside].map(ages)).toEqual(["false,false", "false,true", "false,false"]);
});

test("what a transaction has not committed reaches no other render", async () => {
  const { follow } = await start();
  await follow((view) =>
    transact(view, async (tx) => {
      await submitTx(tx, [op.update(note, "a", { name: "draft" })]);
      await lookup(tx, note, "a");
      throw new Error("undone");
    }).catch(() => {}),
  );
  expect((await follow((view) => lookup(view, note, "a"))).answer.name).toBe("A");
});

test("a query that nobody follows any more wakes nobody", async () => {
  const { ctx, follow, caughtUp } = await start();
  const read = (view) => lookup(view, note, "a");
  const [gone, staying] = [await follow(read), await follow(read)];
  gone.stop();
  await submitTx(ctx, [op.update(note, "a", { size: 2 })]);
  await caughtUp();
  staying.stop();
  await submitTx(ctx, [op.update(note, "a", { size: 3 })]);
  await caughtUp();
  expect([gone.wakes, staying.wakes]).toEqual([0, 1]);
});
