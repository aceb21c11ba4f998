import { between, eq, inArray, notBetween, notInArray, sql } from "drizzle-orm";
import { test } from "vitest";
import { book, expectAnswers, refusal, reply, startLibrary } from "./library.fixture.ts";

test("a subquery that stands alone can compare a row with itself", async () => {
  const { db } = await startLibrary();
  const hasCapital = sql`${book.name} <> lower(${book.name})`;
  const ids = (table, where) =>
    db.select({ id: table.id }).from(table).where(where).orderBy(table.id);
  const capitals = ids(book, hasCapital).as("capitals");
  await expectAnswers([
    [() => ids(book, inArray(book.id, ids(book, hasCapital))), ["1", "3"]],
    [() => ids(reply, notInArray(reply.id, ids(reply, eq(reply.to, reply.id)))), ["r", "s", "t"]],
    [() => db.select({ n: db.$count(capitals) }).from(book), [2, 2, 2]],
  ]);
  await expectAnswers([
    [() => db.update(book).set({ lent: true }).where(hasCapital).limit(1), { changes: 1 }],
    [() => db.delete(book).where(hasCapital).limit(1), { changes: 1 }],
  ]);
});

test("every way to set a row against itself in a correlated subquery is refused", async () => {
  const { db } = await startLibrary();
  const { id, to, likes, views } = reply;
  const counts = (where) => db.select({ n: db.$count(reply, where) }).from(reply);
  const mistakes = [
    sql`(${likes}, ${id}) > (${likes}, ${id})`,
    sql`${to} is not distinct from ${id}`,
    sql`${id} not like ${id} || '%'`,
    between(likes, sql`${likes} - 1`, sql`${likes} + 1`),
    notBetween(likes, 0, likes),
    sql`abs(${likes} - ${likes}) < 2`,
  ];
  await expectAnswers([
    ...mistakes.map((where) => [() => counts(where), refusal("alias")]),
    [() => counts(between(likes, 1, views)), [2, 2, 2]],
    [() => counts(sql`(${likes}, ${id}) > (2, 'a')`), [2, 2, 2]],
    [() => counts(sql`${likes} - ${likes} / 2 > 1`), [1, 1, 1]],
  ]);
});
