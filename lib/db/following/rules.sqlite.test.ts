import { and, eq, exists, inArray, or, sql } from "drizzle-orm";
import { alias } from "drizzle-orm/sqlite-core";
import { expect, test } from "vitest";
import { asUser, op, rule, submitTx } from "../index.ts";
import { member, memberRule, myTeams, note, noteRule, startTeams } from "../rules/rules.fixture.ts";
import { follower } from "./following.fixture.ts";

const notes = (ctx, where?) => ctx.db.select().from(note).where(where).orderBy(note.id);
const own = (ctx) => eq(note.userId, ctx.user.id);

test("a query follows only the rows that pass both it and the rule", async () => {
  const { sys, ann, cat, stranger } = await startTeams([rule(note, { read: own })]);
  const { follow, caughtUp } = await follower(sys);
  const followed = [];
  for (const { user } of [ann, cat, stranger]) {
    followed.push(await follow((ctx) => notes(asUser(ctx, user))));
  }
  expect(followed.map(({ follows }) => follows)).toEqual([["note userId"], ["note userId"], []]);
  await submitTx(sys, [op.update(note, "ann", { stars: 1 })]);
  await caughtUp();
  expect(followed.map(({ wakes }) => wakes)).toEqual([1, 0, 0]);
});

test("a team's query under a membership rule follows that team and the membership", async () => {
  const { sys, ann } = await startTeams();
  const { follow } = await follower(sys);
  const { follows } = await follow((ctx) => notes(asUser(ctx, ann.user), eq(note.teamId, "red")));
  expect(follows).toEqual(["member userId", "note teamId"]);
});

const other = alias(note, "other");
const isMember = (ctx) =>
  exists(
    ctx.db
      .select()
      .from(member)
      .where(and(eq(member.teamId, note.teamId), eq(member.userId, ctx.user.id))),
  );
/** It reads other rows of its own table. */
const besideMine = (ctx) =>
  inArray(
    note.stars,
    ctx.db.select({ stars: other.stars }).from(other).where(eq(other.userId, ctx.user.id)),
  );

const reads = [
  noteRule.parts.read,
  own,
  isMember,
  (ctx) => and(eq(note.teamId, "red"), besideMine(ctx)),
  (ctx) => or(own(ctx), and(eq(note.stars, 1), inArray(note.teamId, myTeams(ctx)))),
  () => false,
];

const queries = [
  (ctx) => notes(ctx),
  (ctx) => notes(ctx, eq(note.teamId, "red")),
  (ctx) => notes(ctx, eq(note.id, "bob")),
  (ctx) => notes(ctx, or(eq(note.stars, 1), inArray(note.userId, ["bob", "cat"]))),
  (ctx) =>
    ctx.db.all(sql`select count(*) from member where "teamId" in (select "teamId" from note)`),
  (ctx) =>
    ctx.db
      .select({ id: note.id, userId: member.userId })
      .from(member)
      .leftJoin(note, eq(note.userId, member.userId))
      .where(eq(member.teamId, "blue"))
      .orderBy(member.userId, note.id),
];

test("on random changes, no answer under rules changes without a wake", async () => {
  const names = ["ann", "bob", "cat"];
  const byPlace = (ctx) => reads[ctx.place](ctx);
  const open = (ctx) => ctx.place % 2 === 0 && eq(note.published, true);
  const { sys, ann } = await startTeams([rule(note, { public: open, read: byPlace }), memberRule]);
  const { follow, caughtUp } = await follower(sys);
  let seed = 17;
  function pick(list) {
    seed = (seed * 48271) % 2147483647;
    return list[seed % list.length];
  }

  const cases = reads.flatMap((_, place) =>
    queries.map((query) => ({ read: (ctx) => query(asUser({ ...ctx, place }, ann.user)) })),
  );
  for (const one of cases) one.followed = await follow(one.read);
  let changedCount = 0;
  for (let step = 0; step < 30; step++) {
    const place = { teamId: pick(["red", "blue"]), userId: pick(names) };
    const fields = { ...place, stars: pick([0, 1]), published: pick([false, false, true]) };
    await pick([
      () => submitTx(sys, [op.put(note, { id: pick(names), ...fields })]),
      () => submitTx(sys, [op.put(note, { id: pick(names), ...fields })]),
      () => submitTx(sys, [op.delete(note, pick(names))]),
      () => sys.db.insert(member).values(place).onConflictDoNothing(),
      () => sys.db.delete(member).where(eq(member.userId, place.userId)),
    ])();
    await caughtUp();
    for (const [index, one] of cases.entries()) {
      if (one.followed.wakes > 0) {
        one.followed.stop();
        one.followed = await follow(one.read);
        changedCount++;
      } else {
        expect(one.followed.answer, `step ${step}, case ${index}`).toEqual(await one.read(sys));
      }
    }
  }
  expect(changedCount).toBeGreaterThan(100);
  expect(changedCount).toBeLessThan(cases.length * 20);
});
