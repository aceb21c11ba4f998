import {
  asc,
  avg,
  between,
  count,
  desc,
  eq,
  gt,
  ilike,
  inArray,
  like,
  lt,
  max,
  min,
  notLike,
  sql,
  sum,
} from "drizzle-orm";
import { alias } from "drizzle-orm/sqlite-core";
import { expect, onTestFinished, test } from "vitest";
import { onPostgres } from "../db.fixture.ts";
import { openEngine } from "../engines/location.ts";
import { book, expectAnswers, refusal, shelf, startLibrary } from "./library.fixture.ts";

const onShelf = eq(book.shelfId, shelf.id);

test("absent values sort lowest, wherever they come from", async () => {
  const { db } = await startLibrary();
  const ids = () => db.select({ id: shelf.id }).from(shelf);
  const joined = () => ids().leftJoin(book, onShelf);
  const pages = max(book.pages).as("most");
  const most = () =>
    db.select({ id: shelf.id, pages }).from(shelf).leftJoin(book, onShelf).groupBy(shelf.id);
  const inner = db
    .select({ id: shelf.id, pages: book.pages })
    .from(shelf)
    .leftJoin(book, onShelf)
    .as("inner");
  const named = db.$with("named").as(most());
  const one = (id) =>
    db
      .select({ size: sql`${shelf.size}`.as("size") })
      .from(shelf)
      .where(eq(shelf.id, id));
  const [some, none] = [
    db.select({ name: book.name }).from(book),
    db.select({ name: sql`null`.as("name") }).from(book),
  ];
  const rank = (order) =>
    db
      .select({ n: sql`count(*) over (order by ${order} rows unbounded preceding)` })
      .from(shelf)
      .orderBy(shelf.id);
  await expectAnswers([
    [() => joined().orderBy(desc(book.pages)), ["h", "k", "h", "a"]],
    [() => joined().orderBy(sql`pages`), ["a", "h", "k", "h"]],
    [
      () => db.select({ id: shelf.id }).from(book).rightJoin(shelf, onShelf).orderBy(book.id),
      ["a", "h", "h", "k"],
    ],
    [
      () => db.select({ id: shelf.id }).from(book).fullJoin(shelf, onShelf).orderBy(book.id),
      ["a", "h", "h", "k"],
    ],
    [
      () =>
        joined()
          .groupBy(shelf.id)
          .orderBy(desc(max(book.pages))),
      ["h", "k", "a"],
    ],
    [
      () =>
        most()
          .orderBy(({ pages }) => asc(pages))
          .limit(1),
      [["a", null]],
    ],
    [() => most().orderBy(sql`most desc`).limit(1), [["h", 30]]],
    [() => db.select({ id: inner.id }).from(inner).orderBy(inner.pages).limit(1), ["a"]],
    [
      () => db.with(named).select({ id: named.id }).from(named).orderBy(named.pages),
      ["a", "k", "h"],
    ],
    [() => ids().orderBy(sql`${shelf.size} + 1 desc, ${shelf.id}`), ["a", "k", "h"]],
    [() => ids().orderBy(sql`${shelf.size} nulls last`), ["k", "a", "h"]],
    [() => one("a").union(one("h")).orderBy(sql`size`), [null, 5]],
    [
      () => db.select().from(some.unionAll(none).orderBy(book.name).limit(1).as("first")).limit(1),
      [null],
    ],
    [() => rank(shelf.size), [3, 1, 2]],
    [() => rank(desc(shelf.size)), [1, 3, 2]],
    [() => db.all(sql`select string_agg(id, '' order by size) from ${shelf}`), ["hka"]],
    [() => db.all(sql`select id from (select * from ${shelf}) s order by size;`), ["h", "k", "a"]],
  ]);
});

function textCases(db) {
  const ids = (where) => db.select({ id: shelf.id }).from(shelf).where(where).orderBy(shelf.id);
  const word = (text) => db.select({ word: sql`${text}`.as("word") }).from(shelf);
  return [
    [() => ids(like(shelf.name, "c:\\TEMP")), ["a"]],
    [() => ids(like(shelf.name, "C:\\")), []],
    [() => ids(notLike(shelf.name, "%\\%")), ["h", "k"]],
    [() => ids(ilike(shelf.name, "ÉCOLE%")), ["h"]],
    [() => ids(ilike(shelf.name, "école%")), []],
    [() => ids(like(shelf.name, "_cole%")), ["h"]],
    [() => ids(sql`${shelf.name} like ${"%\\%"} escape '\\'`), ["h"]],
    [
      () => ids(sql`${shelf.name} like ${"%!%"} escape ${"!"} or ${shelf.name} like '%\\t%'`),
      ["a", "h"],
    ],
    [() => ids(sql`${shelf.name} like '%' || lower(${"\\T"}) || '%' and ${shelf.size} = 5`), ["a"]],
    [() => ids(sql`case when ${"c:\\temp"} like ${shelf.name} then 1 else 0 end = 1`), ["a"]],
    [() => ids(sql`${shelf.name} like '%' || ${100} || '%'`), ["h"]],
    [() => ids(like(shelf.size, "5%")), ["a"]],
    [() => ids(sql`${"É"} like ${"é"}`), []],
    [() => ids(sql`lower(${shelf.name}) = lower(${"ÉCOLE 100%"})`), ["h"]],
    [() => ids(sql`${"a"} < ${"B"} or 'a' < 'B'`), []],
    [
      () =>
        ids().orderBy(sql`case ${shelf.id} when 'a' then ${"a"} when 'h' then 'B' else 'é' end`),
      ["h", "a", "k"],
    ],
    [() => word("a").union(word("B")).orderBy(sql`1`), ["B", "a"]],
    [() => ids(sql`${shelf.name} like '%${"a"}%'`), refusal("inside quotes")],
  ];
}

test("a pattern has no escape character of its own, and only ASCII letters have a case", async () => {
  await expectAnswers(textCases((await startLibrary()).db));
});

test.runIf(onPostgres)(
  "text means the same in a database with a language's collation",
  async () => {
    const url = new URL(process.env.DATABASE_URL);
    const server = await openEngine({ engine: "postgres", url: url.href });
    url.pathname = `english_${process.pid}`;
    const name = url.pathname.slice(1);
    await server.reader.run(
      `create database ${name} template template0 locale_provider icu icu_locale 'en'`,
    );
    onTestFinished(async () => {
      await server.reader.run(`drop database ${name} with (force)`);
      await server.close();
    });
    const { db } = await startLibrary({ DATABASE_URL: url.href });
    await expectAnswers(textCases(db));
  },
);

test("a number given as a value keeps its type and its digits", async () => {
  const { db } = await startLibrary();
  const ids = (where) => db.select({ id: book.id }).from(book).where(where).orderBy(book.id);
  const value = (n) => db.select({ n }).from(book).where(eq(book.id, "1"));
  const tens = sql`cast(${book.pages} / ${10} as integer) * ${10}`;
  const size = sql`case when ${book.pages} > ${10} then ${"long"} else ${"short"} end`;
  const set = (values) => db.update(book).set(values).where(eq(book.id, "3"));
  await expectAnswers([
    [() => ids(gt(book.pages, 10.5)), ["2", "3"]],
    [() => ids(between(book.pages, 4.5, 11)), ["1", "3"]],
    [() => ids(inArray(book.pages, [5, 11.5, 1e30, 2 ** 40])), ["1"]],
    [() => ids(between(book.pages, -Infinity, 1e21)), ["1", "2", "3"]],
    [() => ids(lt(book.price, Number.NaN)), []],
    [() => ids(lt(book.addedAt, new Date(Number.NaN))), []],
    [
      () => ids(sql`${book.addedAt} > ${new Date(1e12)} and length(${book.name}) < ${2 ** 40}`),
      ["1"],
    ],
    [() => ids(sql`${book.pages} < ${2n ** 70n} and ${book.code} = ${2n ** 60n + 1n}`), ["1"]],
    [() => ids(sql`${book.lent} = ${true} or coalesce(${book.lent}, ${1}) = ${0}`), ["1", "2"]],
    [
      () => ids(sql`${10} > ${9} and ${true} and (${null} is null or ${"a"} is null)`),
      ["1", "2", "3"],
    ],
    [() => ids(sql`${book.id} = ${2}`), ["2"]],
    [() => value(sql`${book.pages} / ${2.5}`), [2]],
    [() => value(sql`${book.pages} * 1.0 / ${2}`), [2.5]],
    [() => value(sql`${book.pages} * ${0.1} + ${0.1} * ${3}`), [5 * 0.1 + 0.1 * 3]],
    [() => value(sql`${book.price} / ${2}`), [0.75]],
    [() => value(sql`${100_000} * ${100_000}`), [1e10]],
    [() => value(sql`${86_400} * 1000 * 30`), [2_592_000_000]],
    [() => value(sql`${book.pages} || ${1}`), ["51"]],
    [() => ids(inArray(book.id, ["1", 1.5])), ["1"]],
    [() => ids(sql`lower(name) = ${2 ** 40} or name = ${1.5}`), []],
    [() => ids(sql`(${book.lent}, ${book.pages}) = (${1}, ${5})`), ["1"]],
    [() => ids(sql`(${book.lent}) = (${1})`), ["1"]],
    [() => ids(sql`lent is distinct from ${1}`), ["2", "3"]],
    [() => value(sql`cast(${0.1234567890123456} as numeric)`), [0.1234567890123456]],
    [() => value(book.pages).unionAll(value(sql`${"5"}`)), [5, 5]],
    [
      () =>
        db.all(sql`select distinct id from book
          where pages = cast(${"05"} as integer) + 1 or pages || '' like '%' || ${"05"} || '%'`),
      [],
    ],
    [
      () =>
        db.all(sql`with recursive t(n, s) as
          (select ${1}, '' union all select n + ${1}, name from t, book where id = '1' and n < 2)
          select * from t`),
      [
        [1, ""],
        [2, "Maps"],
      ],
    ],
    [() => value(sql`${book.name} || ${2} || ${true}`), ["Maps21"]],
    [() => value(sql`${book.lent} is not distinct from ${1}`), [1]],
    [() => value(sql`substr(${book.name}, ${1} + 1, ${2})`), ["ap"]],
    [() => value(sql`round(${book.pages} * ${0.333}, ${1})`), [1.7]],
    [() => value(sql`round(${book.price} + ${1})`), [3]],
    [() => value(sql`coalesce(${book.pages}, ${0.5})`), [5]],
    [() => value(sql`${book.code} + ${1}`), [2n ** 60n + 2n]],
    [() => value(gt(book.pages, 1)), [1]],
    [() => value(gt(book.pages, 1).mapWith(Boolean)), [true]],
    ...[7, -0.5, 2 ** 53, 1e300, Infinity, 2n ** 62n, "7", null].flatMap((given) => [
      [() => value(sql`${given}`), [given]],
      [() => db.all(sql`select ${given} as n`), [given]],
      [() => db.values(sql`select coalesce(null, ${given})`), [given]],
    ]),
    [() => db.values(sql`select ${true}, ${7n}, ${new Date(5)}, ${Number.NaN}`), [[1, 7, 5, null]]],
    [
      () => db.select({ n: sql`sum(case when ${book.lent} then ${2} else ${1} end)` }).from(book),
      [4],
    ],
    [
      () => db.select({ tens, n: count() }).from(book).groupBy(tens).having(gt(tens, 10)),
      [[30, 1]],
    ],
    [() => db.selectDistinct({ size }).from(book).orderBy(size), ["long", "short"]],
  ]);
  await expectAnswers([
    [
      () =>
        set({ lent: sql`${1}`, price: sql`${book.pages} * ${0.5}` }).returning({
          price: book.price,
        }),
      [5.5],
    ],
    [() => set({ price: sql`${book.price} * ${0.5}` }).returning({ price: book.price }), [2.75]],
  ]);
});

test.runIf(onPostgres)("a fraction is not rounded on its way into an integer", async () => {
  const { db } = await startLibrary();
  await expectAnswers([
    [() => db.update(book).set({ pages: 4.5 }), refusal("4.5")],
    [() => db.update(book).set({ pages: sql`${book.pages} * ${1.5}` }), refusal("1.5")],
    [() => db.insert(shelf).values({ name: "", size: 4.5 }), refusal("4.5")],
  ]);
});

test("aggregates give the same values, of the same types", async () => {
  const { db } = await startLibrary();
  const of = (n) => db.select({ n }).from(book);
  const totals = db
    .select({ total: sum(book.pages).as("total") })
    .from(book)
    .as("totals");
  await expectAnswers([
    [() => of(sum(book.pages)), ["46"]],
    [() => of(avg(book.pages)), [String(46 / 3)]],
    [() => of(avg(book.price)), ["2.75"]],
    [() => of(sum(book.code)), [String(2n ** 60n + 1n)]],
    [() => of(sum(book.lent)), ["1"]],
    [() => of(max(book.lent)), [true]],
    [() => of(min(book.lent)), [false]],
    [() => of(max(book.code)), [2n ** 60n + 1n]],
    [() => of(sql`sum(${book.pages} + 1) / count(*)`), [16]],
    [() => of(sql`sum(${book.price}) / ${2}`), [2.75]],
    [() => of(sql`sum(case when ${book.pages} > ${5} then ${book.pages} end) / 2`), [20]],
    [() => of(sql`sum(${book.pages}) / ${4}`), [11.5]],
    [() => of(sql`sum(${book.pages}) / ${4n}`), [11]],
    [() => of(sql`(sum(${book.pages} * ${2}) + 1) / 2`), [46.5]],
    [() => db.all(sql`select sum(pages) / ${4} from book`), [11.5]],
    [() => of(sql`count(*) / ${2}`), [1.5]],
    [() => db.select({ n: sql`${totals.total} / ${4}` }).from(totals), [11.5]],
    [() => of(sql`coalesce(${book.price}, ${1}) / 2`).orderBy(book.id), [0.75, 0.5, 2]],
    [() => of(sql`sum(nullif(${book.pages}, 0)) / 4`), [11]],
    [() => of(max(book.name)), ["atlas"]],
    [() => of(sql`round(avg(${book.pages}), 1)`), [15.3]],
    [() => of(sum(book.pages)).where(gt(book.pages, 99)), [null]],
  ]);
});

test.skipIf(onPostgres)("an aggregate with no alias is named as it was written", async () => {
  const { db } = await startLibrary();
  const row = await db.get(sql`select sum(${book.pages}), sum(${book.pages}) / 4 from ${book}`);
  expect(row).toEqual({ 'sum("book"."pages")': 46, 'sum("book"."pages") / 4': 11 });
});

test("sorting by a required field, and comparing with a parameter, use the field's index", async () => {
  const { db } = await startLibrary();
  const other = alias(book, "other");
  const inner = db.select().from(book).as("inner");
  const pages = () => db.select({ pages: book.pages }).from(book);
  const queries = [
    pages().orderBy(desc(book.pages)).limit(1),
    pages().orderBy(sql`pages desc`).limit(1),
    pages().leftJoin(shelf, onShelf).orderBy(book.pages).limit(1),
    pages().unionAll(pages()).orderBy(book.pages).limit(1),
    db.select().from(other).orderBy(other.pages).limit(1),
    db.select().from(inner).orderBy(desc(inner.pages)).limit(1),
    db
      .select({ n: sql`rank() over (order by ${book.pages})` })
      .from(book)
      .limit(1),
    pages().where(between(book.pages, 1, 2 ** 40)),
    pages().where(inArray(book.pages, [1, 2])),
    pages().where(eq(book.price, 1.5)),
    pages().where(sql`${book.addedAt} = ${new Date(2e12)}`),
    pages().where(eq(book.shelfId, "h")),
  ];
  await db.transaction(async (tx) => {
    // With so few rows, Postgres would otherwise read them all.
    if (onPostgres) await tx.run(sql`set local enable_seqscan = off; set local enable_sort = off`);
    for (const query of queries) {
      const explain = sql.raw(onPostgres ? "explain" : "explain query plan");
      const plan = String(await tx.values(sql`${explain} ${query.getSQL()}`));
      expect.soft(plan, query.toSQL().sql).toMatch(/index/i);
      expect
        .soft(plan, query.toSQL().sql)
        .not.toMatch(/Seq Scan|Sort {2}|Filter|TEMP B-TREE|SCAN \w+(,|$)/);
    }
  });
});
