import { eq, sql } from "drizzle-orm";
import { integer, real, sqliteTable } from "drizzle-orm/sqlite-core";
import { expect, test } from "vitest";
import { onPostgres } from "../db.fixture.ts";
import { book, expectAnswers, shelf, startLibrary } from "./library.fixture.ts";
import { documentsIfPortable } from "./portable.ts";

test.each([
  ["select count(*) from Book b join shelf on b.id in (?) where not (b.name like 'a')", true],
  [`insert into "book" ("id") values (?) on conflict ("id") do update set "name" = ?`, true],
  ["with t (n) as (select cast(? as text)) select rank() over (order by n) from t", true],
  ["select '::', zone from book -- ::", true],
  ["select id::text from book", false],
  ["select to_timestamp(pages) from book", false],
  ["select cast(name as date) from book", false],
  ["select interval '1 day' * pages from book", false],
  ["select distinct on (name) id from book", false],
  ["select id from book where id = any(?)", false],
  ["select id from book where exists (select 1 from own)", false],
  ["select id from audit.book", false],
  ["create index on book (round(price))", false],
])("%s is portable: %s", (statement, isPortable) => {
  expect(documentsIfPortable(statement, { book, shelf }) !== undefined).toBe(isPortable);
});

test.runIf(onPostgres)("SQL for Postgres, or on other tables, has Postgres's meaning", async () => {
  const { db } = await startLibrary();
  const own = sqliteTable("own", { id: integer("id"), r: real("r") });
  await db.run(sql`
    create table own (id integer, r real, n numeric, day date, span interval, data jsonb);
    insert into own
    values (1, 0.7, 12345678901234567.89, '2024-01-01', '1 hour', '{"2024": 1.5}')`);
  await expectAnswers([
    [() => db.select({ id: own.id }).from(own).where(eq(own.r, 0.7)), [1]],
    [() => db.select({ n: eq(own.id, 1) }).from(own), [true]],
    [() => db.all(sql`select cast(n + ${0.01} as text) from own`), ["12345678901234567.90"]],
    [() => db.all(sql`select id = 1 from own where data ->> ${"2024"} = ${1.5}`), [true]],
    [() => db.all(sql`select '{"2024": "y"}'::jsonb ->> ${2024}`), ["y"]],
    [() => db.all(sql`select lpad(id, ${3}, ${0}) from book where pages = 5`), ["001"]],
    [
      () => db.all(sql`select count(*) from (select day from own union select '2024-02-02') t`),
      [2],
    ],
    [() => db.all(sql`select cast(avg(span) as text) from own`), ["01:00:00"]],
    [() => db.all(sql`select trunc(avg(${book.pages}), 1) from ${book}`), [15.3]],
    [() => db.all(sql`select (sum(${book.pages}) / 4)::float8 from ${book}`), [11.5]],
  ]);
});
