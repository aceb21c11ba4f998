import { expect, test } from "vitest";
import { adaptForSqlite } from "./adapt.ts";

test("lists of a thousand lengths share a few statements", () => {
  const statements = new Set();
  for (let length = 1001; length <= 2000; length++) {
    const sql = `select 1 where 'a' in (${"?, ".repeat(length - 1)}?)`;
    statements.add(adaptForSqlite(sql, Array(length).fill("a")).sql);
  }
  expect(statements.size).toBe(5);
});
