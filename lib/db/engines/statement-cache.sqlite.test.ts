import { expect, test } from "vitest";
import { cachedBySql } from "./statement-cache.ts";

/** How many of `count` statements of a length are remembered, newest first. */
function remembered(count, length) {
  const cache = cachedBySql(() => ({}));
  const statements = Array.from({ length: count }, (_, index) => String(index).padEnd(length));
  const answers = statements.map((sql) => cache(sql));
  return count - 1 - statements.findLastIndex((sql, index) => cache(sql) !== answers[index]);
}

test("the cache is bounded by the number of statements, and by their size", () => {
  expect(remembered(1500, 10)).toBe(1000);
  expect(remembered(1500, 10_000)).toBe(30);
  expect(remembered(2, 100_000)).toBe(0);
});
