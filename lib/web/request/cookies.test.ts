import * as fc from "fast-check";
import { parse } from "hono/utils/cookie";
import { expect, test } from "vitest";
import { readCookie } from "./cookies.ts";

test("any Cookie header gives the value that Hono's parser finds in it", async () => {
  const piece = fc.constantFrom(
    "id",
    "id=",
    "; id=",
    "a",
    "b.c-_",
    "=",
    ";",
    "; ",
    " ",
    "\t",
    '"',
    "%41",
    "é",
  );
  const same = (pieces) => {
    const cookies = pieces.join("");
    const ctx = {
      config: { BASE_URL: "http://localhost" },
      hono: { req: { header: () => cookies, raw: { headers: { get: () => cookies } } } },
    };
    expect(readCookie(ctx, "id")).toBe(parse(cookies, "id").id);
  };
  await fc.assert(
    fc.asyncProperty(fc.array(piece), async (pieces) => same(pieces)),
    { seed: 1, numRuns: 5000 },
  );
});
