import { desc, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { onPostgres } from "../db.fixture.ts";
import { book, expectAnswers, shelf, startLibrary } from "./library.fixture.ts";

test("an expression that can be absent sorts it lowest", async () => {
  const { db } = await startLibrary();
  const { price, pages } = book;
  const ids = (order, where?) =>
    db.select({ id: book.id }).from(book).where(where).orderBy(order, book.id);
  const orders = [
    sql`${price} + ${pages}`,
    sql`coalesce(${price}, null)`,
    sql`coalesce(${price}, ${0})`,
    sql`coalesce(${price}, ${null})`,
    sql`abs((-price))`,
    sql`nullif(${pages}, 30)`,
  ];
  const filters = [
    sql`${price} > 0 or ${pages} > 0`,
    sql`(${price} > 0 or ${pages} > 0) and true`,
    sql`${price} is distinct from 0`,
    sql`${price} > 0 is not false`,
    sql`${pages} > 0`,
  ];
  await expectAnswers([
    ...orders.map((order) => [() => ids(order), ["2", "1", "3"]]),
    ...filters.map((where) => [() => ids(price, where), ["2", "1", "3"]]),
    [
      () =>
        db.all(sql`select s.id from shelf s left join book b on b."shelfId" = s.id
          order by lower(b.name)`),
      ["a", "h", "h", "k"],
    ],
  ]);
});

test.runIf(onPostgres)("a sort that needs no nulls clause keeps its index", async () => {
  const { db } = await startLibrary();
  await db.run(sql`create table place (at point, name text);
    create index on place using gist (at); create index on place (lower(name));
    create index on book (lower(name)); create index on book (coalesce(price, 0));
    create index on book ((pages * 2 + 1)); create index on book ((price::int))`);
  const byBook = (order) => sql`select id from ${book} order by ${order}`;
  const queries = [
    byBook(desc(sql`lower(${book.name})`)),
    byBook(sql`coalesce(${book.price}, 0)`),
    byBook(sql`${book.pages} * 2 + 1`),
    byBook(sql`${book.price}::int`),
    sql`select id from ${book} where price > 1 order by price`,
    sql`select id from ${book} where (pages > 1 and ${book.price} is not null) order by price`,
    sql`select name from place order by lower(name)`,
    sql`select name from place order by at <-> point(1, 1)`,
    sql`select b.id from book b left join shelf s on s.id = b."shelfId" order by pages desc`,
    sql`select b.id from book b left join ${shelf} s on s.id = b."shelfId" order by pages desc`,
  ];
  await db.transaction(async (tx) => {
    await tx.run(sql`set local enable_sort = off`);
    for (const query of queries) {
      expect.soft(String(await tx.values(sql`explain ${query} limit 1`))).not.toContain("Sort");
    }
  });
});

test.runIf(onPostgres)("a view's order can be followed by its options", async () => {
  const { db } = await startLibrary();
  await db.run(sql`create materialized view sizes as
    select count(*) as n from ${book} group by "shelfId" order by count(*) desc with no data`);
  await db.run(sql`refresh materialized view sizes`);
  expect(await db.values(sql`select n from sizes order by n`)).toEqual([[1], [2]]);
});
