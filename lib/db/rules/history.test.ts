import { eq } from "drizzle-orm";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { seededRandom } from "../../../scripts/tests/soak/random.ts";
import { project } from "../db.fixture.ts";
import { follower } from "../following/following.fixture.ts";
import {
  asOf,
  asUser,
  doc,
  erase,
  history,
  listChanges,
  lookup,
  op,
  pruneHistory,
  rule,
  submitTx,
  transact,
} from "../index.ts";
import { packAll, packedByHand, storedText } from "../log/packing.fixture.ts";
import { idsOf, member, memo, note, startTeams, team } from "./rules.fixture.ts";

const textsOf = async (ctx, id, options?) =>
  (await history(ctx, note, id, options)).map(({ doc }) => doc?.text);
const stepsOf = async (ctx, options?) =>
  (await listChanges(ctx, note, options)).map(
    ({ before, after }) => `${before?.text ?? ""}>${after?.text ?? ""}`,
  );
const change = (ctx, id, fields) => submitTx(ctx, [op.update(note, id, fields)]);
const leave = (ctx, userId) => ctx.db.delete(member).where(eq(member.userId, userId));

test("a document that is hidden now has no past, and a hidden version is missing", async () => {
  const { sys, ann, cat, stranger } = await startTeams();
  const where = { id: "ann" };
  expect(await textsOf(cat, "ann")).toEqual([]);
  await change(sys, "ann", { teamId: "blue", text: "moved" });
  expect([await textsOf(ann, "ann"), await stepsOf(ann, { where })]).toEqual([[], []]);
  expect(await textsOf(cat, "ann")).toEqual(["moved"]);
  expect(await stepsOf(cat, { where })).toEqual([">moved"]);
  expect(await stepsOf(cat, { where: { text: "by ann" } })).toEqual([]);

  const { txId } = await change(sys, "ann", { teamId: "red", text: "back" });
  await submitTx(sys, [op.delete(note, "ann")]);
  expect(await textsOf(ann, "ann")).toEqual(["by ann", "back", undefined]);
  expect(await textsOf(asOf(ann, txId), "ann", { limit: 2 })).toEqual(["by ann", "back"]);
  expect(await stepsOf(ann, { where })).toEqual(["back>", ">back", ">by ann"]);
  expect(await textsOf(cat, "ann")).toEqual([]);
  expect(await listChanges(stranger, note)).toMatchObject([{ id: "open" }]);
  expect(await stepsOf(ann, { limit: 0 })).toEqual([]);

  await submitTx(sys, [op.put(memo, { id: "free" })]);
  expect(await history(stranger, memo, "free")).toHaveLength(1);
});

test("a deleted document is judged by its last version that was committed", async () => {
  const { sys, txId, ann } = await startTeams();
  const moveAndDelete = (id, teamId) => [op.update(note, id, { teamId }), op.delete(note, id)];
  await change(sys, "ann", { teamId: "blue" });
  await submitTx(sys, [...moveAndDelete("ann", "red"), ...moveAndDelete("bob", "blue")]);
  const fleeting = { id: "ann", teamId: "red", userId: "ann" };
  await submitTx(sys, [op.put(note, fleeting), op.delete(note, "ann")]);

  expect(await textsOf(ann, "ann")).toEqual([]);
  expect(await textsOf(ann, "bob")).toEqual(["by bob", undefined]);
  expect(idsOf(await asOf(ann, txId).db.select().from(note))).toEqual(["bob", "open"]);
});

test("today's committed rights judge the past, inside transact and in a live view", async () => {
  const { sys, ann } = await startTeams();
  await transact(ann, async (tx) => {
    await change(tx, "ann", { text: "not committed" });
    expect(await textsOf(tx, "ann")).toEqual(["by ann"]);
    expect(await textsOf(tx, "cat")).toEqual([]);
    expect(await stepsOf(tx)).toEqual([">by ann", ">by bob", ">"]);
  });

  const { follow, caughtUp } = await follower(sys);
  const views = await Promise.all([
    follow((ctx) => textsOf(asUser(ctx, ann.user), "bob")),
    follow((ctx) => textsOf(asUser(ctx, ann.user), "cat")),
    follow((ctx) => stepsOf(asUser(ctx, ann.user))),
  ]);
  await leave(sys, "cat");
  await caughtUp();
  expect(views.map(({ wakes }) => wakes)).toEqual([0, 0, 0]);
  await sys.db.update(member).set({ teamId: "blue" }).where(eq(member.userId, "ann"));
  await caughtUp();
  expect(views.map(({ wakes }) => wakes)).toEqual([1, 1, 1]);
  expect([await textsOf(ann, "bob"), await textsOf(ann, "cat")]).toEqual([[], ["by cat"]]);
});

test("pages are full past many hidden changes, with few queries", async () => {
  const { sys, ann } = await startTeams(undefined, { DEBUG_REQUESTS: "true" });
  const rows = Array.from({ length: 1100 }, (_, place) => ({
    id: `many ${place}`,
    teamId: place % 500 === 0 ? "red" : "blue",
    userId: "cat",
    text: `${place}`,
  }));
  await sys.db.insert(note).values(rows);
  await change(sys, "cat", { text: "hidden" });

  const statements = vi.spyOn(sys.log, "info");
  const page = await listChanges(ann, note, { limit: 2 });
  expect(page.map(({ after }) => after.text)).toEqual(["0", "500", "1000"]);
  expect(statements.mock.calls.length).toBeGreaterThan(0);
  expect(statements.mock.calls.length).toBeLessThan(40);
  expect(await stepsOf(ann, { before: page[2].txId })).toEqual([">by ann", ">by bob", ">"]);
});

test("a version from before a field was added is judged with the field's default", async () => {
  const { start } = await project();
  const old = doc("page", { id: z.string(), text: z.string() });
  await submitTx(await start({ old }), [op.put(old, { id: "a", text: "first" })]);
  const isOpen = z.boolean().default(true);
  const page = doc("page", { id: z.string(), text: z.string(), isOpen });
  const rules = [rule(page, { public: eq(page.isOpen, true) })];
  const sys = await start({ page }, {}, [{ name: "pages", rules }]);
  await submitTx(sys, [op.update(page, "a", { text: "second", isOpen: false })]);
  await submitTx(sys, [op.update(page, "a", { text: "third", isOpen: true })]);
  const versions = await history(asUser(sys, undefined), page, "a");
  expect(versions.map(({ doc }) => doc.text)).toEqual(["first", "third"]);
});

/** What Ann must see of all the changes, worked out with no SQL. Her team is red. */
function seenByAnn(changes) {
  const isReadable = (version) => version?.published || version?.teamId === "red";
  return changes.flatMap((each) => {
    const latest = changes.find(({ id }) => id === each.id);
    if (![each, latest].every(({ before, after }) => isReadable(after ?? before))) return [];
    return { ...each, before: isReadable(each.before) ? each.before : undefined };
  });
}

test("random histories agree with a model and with asOf, packed, erased and pruned", async () => {
  const { sys, ann } = await startTeams(undefined, packedByHand);
  const { below, pick } = seededRandom("ruled history");
  const ids = ["a", "b", "c", "d", "e", "f"];
  const text = "long".repeat(500);
  function randomOp() {
    if (below(6) === 0) return op.delete(note, pick(ids));
    const teamId = pick(["red", "red", "blue"]);
    const fields = { teamId, userId: "cat", text, stars: below(2), published: below(5) === 0 };
    return op.put(note, { id: pick(ids), ...fields });
  }

  async function compare() {
    const all = await listChanges(sys, note, { limit: 1000 });
    const expected = seenByAnn(all);
    expect(expected.length).toBeGreaterThan(5);
    expect(all.length - expected.length).toBeGreaterThan(5);

    const paged = [];
    while (true) {
      const page = await listChanges(ann, note, { limit: 7, before: paged.at(-1)?.txId });
      paged.push(...page);
      if (page.length < 7) break;
    }
    expect(paged).toEqual(expected);
    expect(await listChanges(ann, note, { where: { teamId: "blue" } })).toEqual(
      expected.filter(({ before, after }) => [before?.teamId, after?.teamId].includes("blue")),
    );
    for (const id of ids) {
      const versions = expected
        .filter((each) => each.id === id)
        .map(({ txId, time, actor, after }) => ({ txId, time, actor, doc: after }));
      expect(await history(ann, note, id, { limit: 4 })).toEqual(versions.slice(0, 4).reverse());
    }
    for (const { id, txId } of all.slice(0, 8)) {
      const shown = expected.find((each) => each.id === id && each.txId === txId);
      expect(await lookup(asOf(ann, txId), note, id)).toEqual(shown?.after);
    }
  }

  for (let count = 0; count < 40; count++) {
    await submitTx(sys, Array.from({ length: 1 + below(4) }, randomOp));
  }
  await compare();
  await packAll(sys);
  expect(await storedText(sys)).toContain('{"":');
  await compare();

  await erase(sys, note, "a");
  await transact(sys, async (tx) => {
    await erase(tx, note, "b");
    await submitTx(tx, [op.put(note, { id: "b", teamId: "red", userId: "ann" })]);
  });
  const all = await listChanges(sys, note, { limit: 1000 });
  await pruneHistory(sys, all.at(-15).time);
  await submitTx(sys, [op.delete(team, "blue")]);
  await compare();
});
