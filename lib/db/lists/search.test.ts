import { asc, desc, eq, gt, sql } from "drizzle-orm";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { failure, project, startDb } from "../db.fixture.ts";
import { follower } from "../following/following.fixture.ts";
import { asUser, doc, erase, listDocs, op, ref, rule, submitTx, transact } from "../index.ts";
import * as searching from "../search/matches.ts";
import { idsOf } from "./blog.fixture.ts";

const page = doc(
  "page",
  { id: z.string(), text: z.string(), size: z.int().optional(), upId: ref(() => page).optional() },
  { search: ["text"] },
);

/** The ids of all the pages, which must be the same backwards. */
async function walk(ctx, options) {
  const read = (cursor?) => listDocs(ctx, page, { ...options, limit: 2, cursor });
  const pages = [await read()];
  while (pages.at(-1).next && pages.length < 9) pages.push(await read(pages.at(-1).next));
  for (const [index, { previous }] of pages.entries()) {
    expect(previous && (await read(previous))).toEqual(pages[index - 1]);
  }
  return pages.flatMap(({ rows }) => idsOf(rows)).join("");
}

test("a search is paged, sorted, filtered and counted like any list", async () => {
  const ctx = await startDb({ page });
  await submitTx(ctx, [
    op.put(page, { id: "a", text: "tea with milk", size: 2 }),
    op.put(page, { id: "b", text: "tea tea tea", upId: "a" }),
    op.put(page, { id: "c", text: "tea with milk", size: 1 }),
    op.put(page, { id: "d", text: "coffee", size: 3, upId: "b" }),
    op.put(page, { id: "e", text: "tea with milk" }),
    op.put(page, { id: "f", text: "tea with milk", size: 2 }),
  ]);
  const search = "TEA";
  expect(await walk(ctx, { search })).toBe("bfeca");
  expect(await walk(ctx, { search, orderBy: desc(page.size) })).toBe("faceb");
  expect(await walk(ctx, { search, orderBy: asc(sql`size + ${1}`) })).toBe("becaf");
  expect(await walk(ctx, { search, where: gt(page.size, 1.5) })).toBe("fa");
  expect(await walk(ctx, { search: "?!" })).toBe("");
  await transact(ctx, async (tx) => {
    await submitTx(tx, [op.put(page, { id: "g", text: "tea with milk" })]);
    expect(await walk(tx, { search })).toBe("bgfeca");
  });

  const related = { with: { up: page.upId }, count: { below: page.upId } };
  const first = await listDocs(ctx, page, { search, limit: 1, total: true, ...related });
  expect(first).toMatchObject({ total: 6, rows: [{ id: "b", up: { id: "a" }, below: 1 }] });
  expect(idsOf((await listDocs(ctx, page, { search, offset: 4 })).rows)).toEqual(["c", "a"]);
  for (const other of ["milk", ""]) {
    const error = await failure(listDocs(ctx, page, { search: other, cursor: first.next }));
    expect(error).toMatchObject({ code: "E_LIST_CURSOR", status: 400 });
  }
});

const message = doc(
  "message",
  { id: z.string(), room: z.string(), text: z.string() },
  { search: ["text"] },
);
const inRoom = eq(message.room, "ours");

test.each([
  ["where", inRoom, []],
  ["rule", undefined, [rule(message, { public: inRoom })]],
])("a live search follows the rows that pass its %s", async (_, where, rules) => {
  const sys = await (await project()).start({ message }, {}, [{ name: "chat", rules }]);
  const { follow, caughtUp } = await follower(rules.length > 0 ? asUser(sys, undefined) : sys);
  const put = (id, room, text) => submitTx(sys, [op.put(message, { id, room, text })]);
  const render = () =>
    follow((view) => listDocs(view, message, { search: "tea", where, total: true }));
  async function afterWrite(write) {
    await caughtUp();
    const view = await render();
    await write();
    await caughtUp();
    return [view.wakes > 0, idsOf((await render()).answer.rows).join("")];
  }

  await put("a", "ours", "coffee");
  expect(await afterWrite(() => put("b", "theirs", "tea"))).toEqual([false, ""]);
  expect(await afterWrite(() => put("a", "ours", "tea"))).toEqual([true, "a"]);
  expect(await afterWrite(() => put("b", "ours", "tea"))).toEqual([true, "ba"]);
  expect(await afterWrite(() => put("b", "ours", "milk"))).toEqual([true, "a"]);
  expect(await afterWrite(() => erase(sys, message, "a"))).toEqual([true, ""]);

  // A commit between the wait for the index and the select is not in the answer, so it must wake.
  const { matchesOf } = searching;
  vi.spyOn(searching, "matchesOf").mockImplementationOnce(async (...search) => {
    const matches = await matchesOf(...search);
    await put("c", "ours", "tea");
    await caughtUp();
    return matches;
  });
  expect((await render()).wakes).toBeGreaterThan(0);
});
