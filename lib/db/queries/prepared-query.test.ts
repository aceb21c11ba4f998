import { and, eq, gt, inArray, notInArray, sql } from "drizzle-orm";
import { expect, test, vi } from "vitest";
import { onPostgres } from "../db.fixture.ts";
import { asOf } from "../index.ts";
import { book, expectAnswers, refusal, shelf, startLibrary } from "./library.fixture.ts";

test("an odd limit or offset has one meaning, and leaves other queries alone", async () => {
  const { db } = await startLibrary();
  const all = ["1", "2", "3"];
  const ids = () => db.select({ id: book.id }).from(book).orderBy(book.id);
  const union = () => db.select({ id: book.id }).from(book).union(ids().limit(9)).orderBy(book.id);
  const placeholders = ids().limit(sql.placeholder("limit")).offset(sql.placeholder("offset"));
  // Each value with the number of rows that it stands for, if any.
  const odd = [[-1], [Number.NaN], [null], [undefined], [""], ["abc"], [-Infinity]];
  const counts = [...odd, [0, 0], [1, 1], ["2", 2], [2n, 2], [Infinity, 9], [1e30, 9]];
  await expectAnswers(
    counts.flatMap(([limit, rows = 9]) =>
      counts.flatMap(([offset, skipped = 0]) => {
        const expected = all.slice(skipped, skipped + rows);
        const cases = [[() => ids().limit(limit).offset(offset), expected]];
        if (limit !== offset && limit !== 1 && offset !== 1) return cases;
        return [
          ...cases,
          [() => union().limit(limit).offset(offset), expected],
          [() => placeholders.all({ limit, offset }), expected],
          [async () => (await ids().limit(limit).offset(offset).get())?.id, expected[0]],
        ];
      }),
    ),
  );
  await expectAnswers([
    [() => ids().limit(1.5), refusal("must be whole")],
    [() => ids().offset(0.5), refusal("must be whole")],
    [() => placeholders.all({ limit: 1.5, offset: 0 }), refusal("must be whole")],
  ]);
});

test("get reads one row, and a write still writes them all", async () => {
  const { ctx, db, txId } = await startLibrary();
  // An integer overflow on both engines, in every row but the first.
  const fails = sql`abs(case when id = '1' then 1 else -9223372036854775807 - pages / pages end)`;
  const select = (from = db) => from.select({ n: fails }).from(book);
  await expectAnswers([
    [() => select(), refusal("overflow|range")],
    [() => select().get(), { n: 1 }],
    [() => db.select({ id: book.id }).from(book).where(gt(fails, 0)).get(), { id: "1" }],
    [() => select().limit(3).get(), { n: 1 }],
    [() => select().prepare().get(), { n: 1 }],
    [() => select(asOf(ctx, txId).db).get(), { n: 1 }],
    [() => db.get(sql`select ${fails} as n from ${book} -- all of them`), { n: 1 }],
    [
      () => db.get(sql`with b as (select * from book) select ${fails} as n from b limit 3;`),
      { n: 1 },
    ],
    [() => db.get(sql`select id from book order by id limit ${2} offset 1`), { id: "2" }],
    [() => db.get(sql`values (1), (2)`), { column1: 1 }],
    [() => db.update(shelf).set({ size: 8 }).returning({ n: shelf.size }).get(), { n: 8 }],
    [() => db.$count(shelf, eq(shelf.size, 8)), 3],
    [
      () =>
        db.get(
          sql`with s as (select 9 as n) update shelf set size = (select n from s) returning size`,
        ),
      { size: 9 },
    ],
    [() => db.$count(shelf, eq(shelf.size, 9)), 3],
  ]);
});

test("undefined or NaN as a value is logged with its column, once a minute for each query", async () => {
  const { ctx, db } = await startLibrary();
  const warn = vi.spyOn(ctx.log, "warn");
  async function warningsOf(query) {
    await query;
    return warn.mock.calls.splice(0).map(([, message]) => /given (.*?)\. It/.exec(message)[1]);
  }
  const books = (where) => db.select({ id: book.id }).from(book).where(where);
  const byName = books(eq(book.name, sql.placeholder("name"))).prepare();

  // The first puts the select into the cache.
  expect(await warningsOf(books(eq(book.shelfId, "h")))).toEqual([]);
  expect(await warningsOf(books(eq(book.shelfId, undefined)))).toEqual([
    "undefined for book.shelfId",
  ]);
  expect(await warningsOf(books(eq(book.shelfId, undefined)))).toEqual([]);
  expect(await warningsOf(books(inArray(book.id, ["1", undefined, undefined])))).toEqual([
    "undefined for book.id",
  ]);
  expect(await warningsOf(books(inArray(book.id, [undefined])))).toEqual([]);
  expect(await warningsOf(books(inArray(sql`lower(${book.name})`, [undefined])))).toEqual([
    "undefined for book.name",
  ]);
  expect(await warningsOf(books(gt(book.pages, Number("abc"))))).toEqual(["NaN for book.pages"]);
  expect(await warningsOf(byName.all({ name: undefined }))).toEqual(["undefined for book.name"]);
  expect(await warningsOf(db.delete(shelf).where(eq(shelf.id, undefined)))).toEqual([
    "undefined for shelf.id",
  ]);

  // Here undefined means that something is left out.
  expect(await warningsOf(books(and(undefined, undefined)))).toEqual([]);
  expect(await warningsOf(db.insert(shelf).values({ name: "", size: undefined }))).toEqual([]);
  expect(await warningsOf(db.update(shelf).set({ name: "", size: undefined }))).toEqual([]);

  const now = vi.spyOn(Date, "now").mockReturnValue(Date.now() + 61_000);
  expect(await warningsOf(books(eq(book.shelfId, undefined)))).toHaveLength(1);
  now.mockRestore();
});

test("a list of any length matches its own items, and no others", async () => {
  const { db } = await startLibrary();
  for (const length of [1, 32, 33, 41, 100, 101, 1025]) {
    const items = (last) => [...Array.from({ length: length - 1 }, (_, index) => -index), last];
    const where = and(gt(book.pages, 4), inArray(book.pages, items(11)), sql`'in (?)' <> ${"x"}`);
    const ids = (more) => db.select({ id: book.id }).from(book).where(and(where, more));
    await expectAnswers([
      [() => ids(notInArray(book.pages, items(5))), ["3"]],
      [() => ids(notInArray(book.pages, items(11))), []],
    ]);
  }
});

test("too many parameters are refused, and the transaction can go on", async () => {
  const { db } = await startLibrary();
  const most = onPostgres ? 65_535 : 32_766;
  const among = (length) =>
    inArray(
      book.pages,
      Array.from({ length }, (_, index) => index),
    );
  await db.transaction(async (tx) => {
    await expect(tx.$count(book, among(most + 2))).rejects.toMatchObject({
      code: "E_DB_QUERY",
      message: expect.stringContaining(`has ${most + 2} parameters`),
    });
    expect(await tx.$count(book, among(most))).toBe(3);
  });
});
