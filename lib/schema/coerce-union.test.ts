import { expect, test } from "vitest";
import { z } from "zod";
import { explain } from "./check-value.ts";
import { coerce } from "./coerce.ts";

const brand = z.enum(["visa", "amex"]).default("visa");
const cash = z.object({ type: z.literal("cash") });
const card = z.object({ type: z.literal("card"), brand });
const gift = z.object({ type: z.literal("gift") });
const tags = z.array(z.object({ brand }));

test.each([
  [[cash, card], { type: "card", brand: "diners" }, ["brand"]],
  [[cash.or(gift), card], { type: "card", brand: "diners" }, ["brand"]],
  [[z.object({ a: brand }), z.object({ b: brand })], { a: "x", b: "x" }, ["a"]],
  [
    [z.object({ l: z.array(z.object({ n: z.int() })) }), z.object({ l: tags })],
    { "l[0].n": "x", "l[0].brand": "x" },
    ["l.0.n"],
  ],
])("a bad field of one option is not dropped by reading another (%#)", (options, texts, paths) => {
  const schema = z.union(options);
  expect(explain(schema, coerce(schema, texts)).map(({ path }) => path.join("."))).toEqual(paths);
});
