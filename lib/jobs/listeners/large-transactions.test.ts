import { eq, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import {
  erase,
  history,
  listChanges,
  op,
  pruneHistory,
  submitTx,
  transact,
} from "../../db/index.ts";
import { followChangedDocs } from "../../db/log/changed-docs.ts";
import { readLogBackwards } from "../../db/log/log.ts";
import { durable } from "../index.ts";
import { addNote, note, sharedDatabase, startApp } from "../jobs.fixture.ts";

const idOf = (n) => `00000000-0000-7000-8000-${String(n).padStart(12, "0")}`;

/** Inserts the notes 1 to `count`, in one statement. */
const insertNotes = ({ db }, count, text = "new") =>
  db.run(sql`
    with recursive n(i) as (select 1 union all select i + 1 from n where i < ${sql.raw(`${count}`)})
    insert into note (id, text)
    select '00000000-0000-7000-8000-' || substr(cast(1000000000000 + i as text), 2), ${text} from n`);

const outline = ({ changes, part }) => [changes.length, part?.number, part?.isLast];

test("a listener gets 10,000 changes whole, and more in parts that add up to the same", async () => {
  const [plain, kept] = [[], []];
  const onTx = [(_, tx) => plain.push(tx), durable("kept", (_, tx) => kept.push(tx))];
  const app = await startApp({ onTx });
  await insertNotes(app, 10_000);
  await app.settle();
  for (const txs of [plain, kept]) {
    expect(txs.splice(0).map(outline)).toEqual([[10_000, undefined, undefined]]);
  }

  // The first few notes change again at the far end of the transaction.
  await transact(app, async (tx) => {
    await submitTx(tx, [op.put(note, { id: idOf(0), text: "passing" })]);
    await tx.db.update(note).set({ text: "changed" });
    await submitTx(tx, [
      op.delete(note, idOf(0)),
      op.update(note, idOf(1), { text: "new" }),
      op.update(note, idOf(2), { text: "again" }),
      op.delete(note, idOf(3)),
    ]);
    await erase(tx, note, idOf(4));
  });
  await addNote(app, "after");
  await app.settle();

  const version = (n, text) => ({ id: idOf(n), text });
  const change = (n, before, after) => ({ table: "note", id: idOf(n), before, after });
  const expected = [
    change(2, version(2, "new"), version(2, "again")),
    change(3, version(3, "new"), undefined),
    change(4, { id: idOf(4) }, undefined),
  ];
  for (let n = 5; n <= 10_000; n++)
    expected.push(change(n, version(n, "new"), version(n, "changed")));

  for (const txs of [plain, kept]) {
    expect(outline(txs.pop())).toEqual([1, undefined, undefined]);
    expect(new Set(txs.map(({ id }) => id)).size).toBe(1);
    expect(txs.map(({ part }) => part)).toEqual(
      txs.map((_, index) => ({ number: index + 1, isLast: index === txs.length - 1 })),
    );
    expect(Math.max(...txs.map(({ changes }) => changes.length))).toBe(1000);
    const changes = txs.flatMap(({ changes }) => changes);
    expect(changes.sort((a, b) => a.id.localeCompare(b.id))).toEqual(expected);
  }
  const found = await listChanges(app, note, { where: { text: "again" } });
  expect(found).toMatchObject([expected[0]]);
});

test("a few large documents come in parts too, and a part that fails is the one repeated", async () => {
  const calls = [];
  function failOnce(_, tx) {
    calls.push(outline(tx));
    if (calls.length === 2) throw new Error("Not yet");
  }
  const start = await sharedDatabase();
  const web = await start({ onTx: [durable("big", failOnce)] }, { ROLE: "web" });
  await insertNotes(web, 19, "x".repeat(900_000));

  await start({ onTx: [durable("big", failOnce)] });
  await expect.poll(() => calls.at(-1), { timeout: 20_000 }).toEqual([1, 10, true]);
  expect(calls.map(([, number]) => number)).toEqual([1, 2, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
});

test("a slow listener that is many bytes behind misses nothing", async () => {
  const gate = Promise.withResolvers();
  const seen = [];
  async function slow(_, tx) {
    await gate.promise;
    seen.push(tx.id);
  }
  const app = await startApp({ onTx: [slow] });
  const txIds = [];
  for (let n = 0; n < 8; n++) txIds.push((await addNote(app, "x".repeat(3_000_000))).txId);
  gate.resolve();
  await app.settle();
  expect(seen).toEqual(txIds);
});

test("followers of ids hear of every document, and of which are gone in the end", async () => {
  const app = await startApp({});
  const pages = [];
  await followChangedDocs(app, (docs) => pages.push(docs));
  await transact(app, async (tx) => {
    await insertNotes(tx, 4500);
    await tx.db.delete(note).where(eq(note.id, idOf(1)));
    await submitTx(tx, [op.delete(note, idOf(2)), op.put(note, { id: idOf(2), text: "back" })]);
  });
  await expect.poll(() => pages.flat().length).toBe(4503);
  expect(pages.length).toBe(3);
  expect(pages.flat().filter(({ isGone }) => isGone)).toEqual([
    { table: "note", id: idOf(1), isGone: true },
  ]);
  expect((await history(app, note, idOf(2))).map(({ doc }) => doc.text)).toEqual(["back"]);
});

test.each(["this", "another"])(
  "%s process prunes while a plain listener reads parts",
  async (who) => {
    const start = await sharedDatabase();
    const other = await start({});
    let count = 0;
    async function prune(ctx, tx) {
      count += tx.changes.length;
      if (tx.part.number === 1) await pruneHistory(who === "this" ? ctx : other, new Date());
    }
    const app = await start({ onTx: [prune] });
    await insertNotes(app, 19, "x".repeat(900_000));
    await app.settle();
    const isWarned = app.logged.some(({ msg }) => msg.includes("may have missed changes"));
    expect({ hasAll: count === 19, isWarned }).toEqual({
      hasAll: who === "this",
      isWarned: who !== "this",
    });
  },
);

test("pages of the log are bounded in bytes, and listChanges still finds every change", async () => {
  const app = await startApp({});
  await insertNotes(app, 7, "x".repeat(900_000));
  await addNote(app, "small");
  const page = await readLogBackwards(app);
  expect(page.map(({ changes, truncated }) => [changes.length, truncated])).toEqual([
    [1, false],
    [1, true],
  ]);
  const sizes = (await listChanges(app, note)).map(({ after }) => after.text.length);
  expect(sizes).toEqual([5, ...Array(7).fill(900_000)]);
});
