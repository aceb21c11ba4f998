import { eq, lt, sql } from "drizzle-orm";
import { alias, integer, pgSchema } from "drizzle-orm/pg-core";
import { sqliteView } from "drizzle-orm/sqlite-core";
import { test } from "vitest";
import { onPostgres } from "../db.fixture.ts";
import { asOf, op, submitTx } from "../index.ts";
import { book, expectAnswers, refusal, shelf, startLibrary } from "./library.fixture.ts";

test("a table or a view of another schema is not taken for its namesake", async () => {
  const { db } = await startLibrary();
  // SQLite's temporary tables come first, so there it is the main schema that must be named.
  const [schema, nearer] = onPostgres ? ["audit", "table"] : ["main", "temp table"];
  const own = pgSchema(schema).table("own", { n: integer("n") });
  const view = pgSchema(schema)
    .view("seen", { n: integer("n") })
    .existing();
  const other = alias(own, "other");
  await db.transaction(async (tx) => {
    if (onPostgres) await tx.run(sql`create schema audit`);
    await tx.run(sql.raw(`create table ${schema}.own as select 7 as n`));
    await tx.run(sql.raw(`create view ${schema}.seen as select 8 as n`));
    await tx.run(sql.raw(`create ${nearer} own as select 1 as n union select 2`));
    await expectAnswers([
      [() => tx.all(sql`select ${own.n} from ${own}`), [7]],
      [() => tx.all(sql`select ${other.n} from ${other}`), [7]],
      [() => tx.all(sql`select ${view.n} from ${view}`), [8]],
      [() => tx.all(sql`select (select max(${own.n} + own.n) from own) from ${own}`), [9]],
    ]);
    await tx.run(sql`delete from ${own}`);
    await expectAnswers([
      [() => tx.all(sql`select n from own order by n`), [1, 2]],
      [() => tx.all(sql`select n from ${own}`), []],
    ]);
  });
});

test("a field of a view, or of a with query in SQL, is not taken for a nearer column", async () => {
  const { db } = await startLibrary();
  const totals = sql`select "shelfId", sum(pages) as pages from book group by 1`;
  await db.run(sql`create view totals as ${totals}`);
  const pages = sql`sum(${book.pages})`.mapWith(Number).as("pages");
  const view = sqliteView("totals").as((qb) =>
    qb.select({ shelfId: book.shelfId, pages }).from(book).groupBy(book.shelfId),
  );
  const named = db.$with("named", { pages: sql`pages`.mapWith(Number).as("pages") }).as(totals);
  const shorter = (than) => ({ n: db.$count(book, lt(book.pages, than.pages)) });
  const joined = (maker, source) =>
    maker.select({ n: source.pages }).from(book).innerJoin(source, eq(book.pages, source.pages));
  await expectAnswers([
    [() => db.select(shorter(view)).from(view).orderBy(view.pages), [1, 3]],
    [() => db.with(named).select(shorter(named)).from(named).orderBy(named.pages), [1, 3]],
    [() => joined(db, view), [11]],
    [() => joined(db.with(named), named), [11]],
    [() => db.select(shorter(view)).from(sql`totals`), refusal("plain text")],
  ]);
});

test("a subquery that renames the outer table in plain text can use its columns", async () => {
  const { db } = await startLibrary();
  const perBook = (n) => db.select({ n }).from(book).orderBy(book.id);
  const where = (condition) => perBook(sql`(select count(*) from ${book} b where ${condition})`);
  const { pages, shelfId, id } = book;
  const useAlias = refusal('alias\\(book, "b"\\)');
  await expectAnswers([
    [() => perBook(sql`(select max(${pages}) from ${book} b where b.id <> '2')`), [11, 11, 11]],
    [() => perBook(sql`(select ${pages} from book b where b.id = '2')`.as("n")), [30, 30, 30]],
    [() => perBook(sql`(select b.id from book b order by ${pages} limit 1)`), ["1", "1", "1"]],
    [
      () => perBook(sql`(select max(${pages}) from ${book} b where b."shelfId" = ${shelfId})`),
      [30, 30, 11],
    ],
    [() => perBook(sql`(select max(b.pages - ${pages}) from book b)`), [25, 0, 19]],
    [() => perBook(sql`(select count(*) from book b where pages > abs(${pages}))`), [2, 0, 1]],
    // Drizzle has always written the table of a column in a nested `sql`.
    [() => where(eq(id, "1")), [3, 0, 0]],
    [() => perBook(sql`(select count(*) from book b where ${pages} > 10)`), useAlias],
    [() => perBook(sql`(select sum(${pages} * b.price) from book b)`), useAlias],
  ]);
});

test("a query of the past can have comments around its with", async () => {
  const { ctx, txId } = await startLibrary();
  await submitTx(ctx, [op.put(shelf, { id: "z", name: "new" })]);
  const starts = ["-- all\nwith", "/* all */ with /* of */ recursive", "with -- all\n"];
  await expectAnswers(
    starts.map((start) => {
      const query = sql`${sql.raw(start)} s as (select id from ${shelf}) select max(id) from s`;
      return [() => asOf(ctx, txId).db.all(query), ["k"]];
    }),
  );
});
