import { test } from "vitest";
import { book, expectAnswers, startLibrary } from "./library.fixture.ts";

test("a limit that is blank, or is no number, is left out", async () => {
  const { db } = await startLibrary();
  const ids = (limit) => db.select({ id: book.id }).from(book).orderBy(book.id).limit(limit);
  await expectAnswers([
    ...[" ", "\n", false, true].map((limit) => [() => ids(limit), ["1", "2", "3"]]),
    [() => ids(" 1 "), ["1"]],
  ]);
});
