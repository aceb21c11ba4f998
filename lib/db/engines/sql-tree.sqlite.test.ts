import * as fc from "fast-check";
import { expect, test } from "vitest";
import { namesIn, parseSql, printSql } from "./sql-tree.ts";

test("any text comes out as it went in, however badly it is nested or quoted", () => {
  const pieces = [..."()[]'\"`?$., \né\\e1", "case", "end", "--", "/*", "*/", "$a$"];
  const texts = fc.array(fc.constantFrom(...pieces), { maxLength: 30 });
  fc.assert(
    fc.property(texts, (parts) => {
      // White space and comments at the very end are dropped, so a token comes last.
      const sql = `${parts.join("")}\n;`;
      expect(printSql(parseSql(sql)).texts.join("?")).toBe(sql);
    }),
    { seed: 1, numRuns: 1000 },
  );
});

test("a question mark in a text, a name or a comment is not a parameter", () => {
  const sql = `select '?''?', "?", E'\\'?', $a$ $$ ? $a$, /* ? */ (?) -- ?\n, ?`;
  expect(printSql(parseSql(sql)).params).toHaveLength(2);
});

test("a name with dots is one token", () => {
  const names = parseSql(`"A.b"."c""d" main.Book 'text' null`).map(namesIn);
  expect(names).toEqual([["a.b", 'c"d'], ["main", "book"], [], []]);
});
