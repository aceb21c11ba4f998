import { eq, sql } from "drizzle-orm";
import { test } from "vitest";
import { onPostgres } from "../db.fixture.ts";
import { book, expectAnswers, shelf, startLibrary } from "./library.fixture.ts";

test("a division keeps its fraction when a number given as a value takes part", async () => {
  const { db } = await startLibrary();
  const third = eq(book.id, "3");
  const value = (n) => db.select({ n }).from(book).where(third);
  const { pages } = book;
  await expectAnswers([
    [() => value(sql`${pages} / ${2}`), [5.5]],
    [() => value(sql`${pages} / ${3}`), [11 / 3]],
    [() => value(sql`${pages} / -${2}`), [-5.5]],
    [() => value(sql`${22} / 4`), [5.5]],
    [() => value(sql`${pages} * ${3} / 2`), [16.5]],
    [() => value(sql`abs(${pages} - ${20}) / 2`), [4.5]],
    [() => value(sql`${pages} / (select count(*) + ${1} from ${shelf})`), [2.75]],
    [() => value(sql`coalesce(${pages}, ${0.5}) / 4`), [2.75]],
    [() => value(sql`case when ${pages} > 1 then ${1} else 0 end / 2`), [0.5]],
    [() => db.all(sql`select n / 4 from (select max(pages) * ${3} as n from book) t`), [22.5]],
    [
      () =>
        db
          .update(book)
          .set({ price: sql`${pages} / ${4}` })
          .where(third)
          .returning({ n: book.price }),
      [2.75],
    ],
  ]);
});

test("any other division of integers drops it, as does a use that needs an integer", async () => {
  const { db } = await startLibrary();
  const value = (n) => db.select({ n }).from(book).where(eq(book.id, "3"));
  const { pages } = book;
  await expectAnswers([
    [() => value(sql`${pages} / 2`), [5]],
    [() => value(sql`${pages} / ${2n}`), [5]],
    [() => value(sql`${pages} / 2 * ${3} + ${1}`), [16]],
    [() => value(sql`${pages} / nullif(2, ${0})`), [5]],
    [() => value(sql`coalesce(${pages}, ${0}) / 2`), [5]],
    [() => value(sql`${pages} / (select count(*) from ${shelf} where size > ${0})`), [5]],
    [() => value(sql`cast(${pages} / ${4} as integer)`), [2]],
    [() => value(sql`${pages} / ${2} % 3`), [2]],
    [() => value(sql`substr(${book.name}, 1, ${pages} / ${4})`), ["So"]],
  ]);
});

test.runIf(onPostgres)("an integer field that is divided in place is not rounded up", async () => {
  const { db } = await startLibrary();
  const set = (pages) => db.update(book).set({ pages }).where(eq(book.id, "3"));
  await expectAnswers([
    [() => set(sql`(${book.pages} * ${0} + 11) / ${4}`).returning({ n: book.pages }), [2]],
  ]);
});
