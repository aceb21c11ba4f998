import * as fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";
import { checkValue, checkValueAsync, explain } from "./check-value.ts";

/** A tree of two kinds of node, in which no name may be "admin". */
function treeOf(join, isAllowed) {
  const option = (kind) =>
    z.object({
      kind,
      name: z.string().refine(isAllowed),
      get kids() {
        return z.array(node);
      },
    });
  // A refinement hides the second tag, so that both options have to be run.
  const node = join([option(z.string().refine((kind) => kind === "a")), option(z.literal("b"))]);
  return node;
}

const { tree } = fc.letrec((tie) => ({
  tree: fc.record({
    kind: fc.constantFrom(..."aaaaabbbbbbx"),
    name: fc.constantFrom(..."abcdefghijk", "admin"),
    kids: fc
      .oneof({ maxDepth: 3 }, fc.constant(0), fc.array(tie("tree"), { maxLength: 2 }))
      .map((kids) => kids || []),
  }),
}));
const isValid = ({ kind, name, kids }) => kind !== "x" && name !== "admin" && kids.every(isValid);

test.each([
  ["union", z.union],
  ["xor", z.xor],
  ["union on both sides of an intersection", (options) => z.union(options).and(z.union(options))],
])("a recursive %s takes just the valid values, with async rules too", async (_, join) => {
  const atOnce = treeOf(join, (name) => name !== "admin");
  const awaited = treeOf(join, async (name) => name !== "admin");
  for (const sample of await fc.sample(tree, { seed: 1, numRuns: 100 })) {
    const value = JSON.parse(JSON.stringify(sample));
    const expected = isValid(value) ? { ok: true, value } : { ok: false };
    expect(checkValue(atOnce, value)).toMatchObject(expected);
    expect(await checkValueAsync(awaited, value)).toMatchObject(expected);
  }
});

test("a valid value is checked once for each option, though failed options are forgotten", () => {
  let calls = 0;
  const option = (fits) =>
    z.object({ next: z.lazy(() => node).optional() }).refine(() => ++calls > 0 && fits);
  const node = z.union([option(false), option(false), option(true)]);
  let value = {};
  for (let level = 1; level < 12; level++) value = { next: value };
  expect(explain(node, value)).toEqual([]);
  expect(calls).toBe(3 * 12);
});

test("a value that refers to itself keeps its cycle", () => {
  const value = { kind: "b", name: "", kids: [] };
  value.kids.push(value);
  const parsed = checkValue(
    treeOf(z.union, () => true),
    value,
  ).value;
  expect(parsed.kids[0]).toBe(parsed);
});
