import {
  and,
  asc,
  count,
  desc,
  eq,
  gt,
  ilike,
  inArray,
  isNull,
  like,
  max,
  sql,
  sum,
} from "drizzle-orm";
import { alias } from "drizzle-orm/sqlite-core";
import { expect, test, vi } from "vitest";
import { msg, startDb, user } from "../db.fixture.ts";
import { lookup, op, submitTx } from "../index.ts";
import { readLog } from "../log/log.ts";

async function seeded(env) {
  const ctx = await startDb(undefined, env);
  const { docs } = await submitTx(ctx, [
    op.put(user, { email: "a@example.com", credits: 1, foo: "Z?", joinedAt: new Date(5) }),
    op.put(user, { email: "b@example.com", credits: 2, foo: "a" }),
    op.put(user, { email: "c@example.com", credits: 3 }),
  ]);
  await submitTx(ctx, [op.put(msg, { userId: docs[0].id, text: "hi" })]);
  return { ctx, db: ctx.db, users: docs };
}

test("selects that look alike are not taken for one another", async () => {
  const { db } = await seeded();
  const credits = () => db.select({ n: user.credits }).from(user);
  const upTo = (most) => credits().where(sql`${user.credits} <= ${most}`).orderBy(user.credits);
  const cases = [
    [() => upTo(1).unionAll(upTo(2).limit(5)), [1, 1, 2]],
    [() => upTo(2).unionAll(upTo(3).limit(1)), [1, 2, 1]],
    [() => upTo(2).except(upTo(3).limit(1)), [2]],
    [() => upTo(2).unionAll(upTo(3).limit(1)).limit(1), [1]],
    [() => upTo(2).unionAll(upTo(3).limit(1)).limit(2).offset(1), [2, 1]],
    [() => upTo(2).unionAll(upTo(3).limit(1)).orderBy(desc(user.credits)), [2, 1, 1]],
    [() => upTo(0).unionAll(db.select({ n: count() }).from(user)), [3]],
    [() => upTo(0).unionAll(db.select({ n: count() }).from(msg)), [1]],
    [() => credits().where(eq(user.credits, 1)), [1]],
    [() => credits().where(eq(user.credits, 2)), [2]],
    [() => credits().where(gt(user.credits, 2)), [3]],
    [
      () =>
        credits()
          .where(inArray(user.credits, [1, 3]))
          .orderBy(user.credits),
      [1, 3],
    ],
    [
      () =>
        credits()
          .where(inArray(user.credits, [2]))
          .orderBy(user.credits),
      [2],
    ],
    [() => credits().where(and(isNull(user.foo), undefined)), [3]],
    [() => credits().where(sql`${user.joinedAt} = ${new Date(5)} and '?' = '?'`), [1]],
    [() => credits().where(like(user.foo, "z%")), [1]],
    [() => credits().where(ilike(user.foo, "A")), [2]],
    [() => credits().orderBy(asc(user.foo)), [3, 1, 2]],
    [() => credits().orderBy(user.foo), [3, 1, 2]],
    [() => credits().orderBy(desc(user.foo)), [2, 1, 3]],
    [() => credits().orderBy(user.credits).limit(1), [1]],
    [() => credits().orderBy(user.credits).limit(0), []],
    [() => credits().orderBy(user.credits).offset(1), [2, 3]],
    [() => credits().orderBy(user.credits).limit(1).offset(2), [3]],
    [() => db.select({ n: count() }).from(user), [3]],
    [() => db.select({ n: sum(user.credits) }).from(user), ["6"]],
    [() => db.select({ n: sql`sum(${user.credits})` }).from(user), [6]],
    [() => db.select({ n: sql`sum(${user.credits})`.mapWith(String) }).from(user), ["6"]],
    [() => db.select({ n: sql`sum(${user.credits})`.mapWith((n) => n * 2) }).from(user), [12]],
    [() => db.select({ n: max(user.joinedAt) }).from(user), [new Date(5)]],
  ];
  for (const [query, expected] of [...cases, ...cases]) {
    expect(
      (await query()).map(({ n }) => n),
      String(query),
    ).toEqual(expected);
  }
});

test("joins, aliases, subqueries and prepared queries give documents", async () => {
  const { db, users } = await seeded();
  for (const _ of [1, 2]) {
    expect(
      await db.select().from(user).leftJoin(msg, eq(msg.userId, user.id)).orderBy(user.email),
    ).toStrictEqual([
      { user: users[0], msg: { id: expect.any(String), userId: users[0].id, text: "hi" } },
      { user: users[1], msg: null },
      { user: users[2], msg: null },
    ]);
  }
  const richest = alias(user, "richest");
  expect(await db.select().from(richest).orderBy(desc(richest.credits)).get()).toStrictEqual(
    users[2],
  );
  const poor = db.$with("poor").as(db.select().from(user).where(eq(user.credits, 1)));
  expect(await db.with(poor).select().from(poor)).toStrictEqual([users[0]]);
  const byCredits = db
    .select()
    .from(user)
    .where(eq(user.credits, sql.placeholder("n")))
    .prepare();
  expect(await byCredits.all({ n: 2 })).toStrictEqual([users[1]]);
});

test("writes by Drizzle and by SQL are logged, cascades included", async () => {
  const { ctx, db, users } = await seeded();
  const since = (await readLog(ctx, 0)).at(-1).id;
  const set = { credits: 9 };
  await db
    .insert(user)
    .values({ email: "b@example.com" })
    .onConflictDoUpdate({ target: user.email, set });
  expect(await db.run(sql`delete from ${user} where credits = ${1}`)).toEqual({ changes: 1 });
  expect((await readLog(ctx, since)).map((tx) => tx.changes)).toMatchObject([
    [{ table: "user", before: users[1], after: { ...users[1], ...set } }],
    [
      { table: "user", before: users[0], after: undefined },
      { table: "msg", before: { text: "hi" }, after: undefined },
    ],
  ]);
  await expect(db.update(user).set({ id: "new" }).where(eq(user.credits, 9))).rejects.toThrow(
    "cannot change",
  );
});

test("DEBUG_REQUESTS logs each statement with its time, and no values", async () => {
  const { ctx } = await seeded({ DEBUG_REQUESTS: "true" });
  const info = vi.spyOn(ctx.log, "info");
  await lookup(ctx, user, { email: "a@example.com" });
  expect(info.mock.calls).toEqual([
    [{ sql: expect.stringMatching(/where "email" = \?$/), ms: expect.any(Number) }, "SQL"],
  ]);
});
