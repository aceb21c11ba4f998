// Generated schemas and values, with Zod's own parse as the judge.

import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { runBounded } from "./bounded-schema.ts";
import { checkValue } from "./check-value.ts";
import { withCompiledParser } from "./compiled-parser.ts";
import { isGaveUpIssue } from "./issue-budget.ts";
import { mayFit } from "./may-fit.ts";
import { wordIssue } from "./zod-internals.ts";

/** How often the schemas' own rules and transforms have run. */
let calls = 0;
const counted = (fn) => (value) => {
  calls++;
  return fn(value);
};

// A kind is a schema, with a generator of values that mostly fit it.
const junk = fc.constantFrom(null, undefined, 1, -1, "", "a", {}, [], [{}, {}], { x: 1 });
const kind = (schema, values) => ({
  schema,
  values: fc.oneof({ arbitrary: values, weight: 12 }, { arbitrary: junk, weight: 1 }),
});
const listOf = ({ values }) => fc.array(values, { maxLength: 5 });
const recordOf = ({ values }) =>
  fc.dictionary(fc.constantFrom("a", "b", "c", "x", "1"), values, { noNullPrototype: true });
const pairOf = (a, b) =>
  fc.record({ a: a.values, b: b.values }, { requiredKeys: ["a"], noNullPrototype: true });
const eitherOf = (a, b) => fc.oneof(a.values, b.values);
const isSmall = counted((value) => !Array.isArray(value) || value.length < 4);

const leaves = [
  kind(z.int().min(0), fc.integer({ min: -1, max: 9 })),
  kind(z.string().min(1), fc.constantFrom("a", "b", "")),
  kind(z.enum(["a", "b"]).default("a"), fc.constantFrom("a", "b")),
  kind(z.unknown(), junk),
];
const wrappers = [
  (a) => kind(z.array(a.schema), listOf(a)),
  (a) => kind(z.array(a.schema).min(1).max(4), listOf(a)),
  (a) =>
    kind(
      z.set(a.schema),
      listOf(a).map((items) => new Set(items)),
    ),
  (a, b) =>
    kind(
      z.map(a.schema, b.schema),
      listOf({ values: fc.tuple(a.values, b.values) }).map((pairs) => new Map(pairs)),
    ),
  (a) => kind(z.record(z.string().regex(/[abc]/), a.schema), recordOf(a)),
  (a) => kind(z.partialRecord(z.enum(["a", "b", "c"]), a.schema), recordOf(a)),
  (a) => kind(z.object({}).catchall(a.schema), recordOf(a)),
  (a, b) => kind(z.object({ a: a.schema, b: b.schema.optional() }), pairOf(a, b)),
  (a, b) => kind(z.strictObject({ a: a.schema }), pairOf(a, b)),
  (a, b) => kind(z.tuple([a.schema, b.schema.optional()]), fc.tuple(a.values, b.values)),
  (a, b) => kind(z.union([a.schema, b.schema]), eitherOf(a, b)),
  (a, b) => kind(z.xor([a.schema, b.schema]), eitherOf(a, b)),
  (a, b) =>
    kind(z.strictObject({ a: a.schema }).and(z.strictObject({ b: b.schema })), pairOf(a, b)),
  (a) =>
    kind(
      z
        .record(z.string().regex(/[ab]/), a.schema)
        .and(z.record(z.string().regex(/[bc1]/), a.schema)),
      recordOf(a),
    ),
  (a) => kind(a.schema.catch("caught"), a.values),
  (a) =>
    kind(
      z
        .lazy(() => a.schema)
        .readonly()
        .nullable(),
      a.values,
    ),
  (a) => kind(a.schema.refine(isSmall), a.values),
  (a) => kind(a.schema.transform(counted((value) => [value])), a.values),
  (a) =>
    kind(
      z.preprocess(
        counted((value) => value ?? 1),
        a.schema,
      ),
      a.values,
    ),
];
const syncWrappers = [
  // Awaited, Zod puts every item of a tuple's rest at the last index.
  (a, b) =>
    kind(
      z.tuple([a.schema], b.schema),
      fc.tuple(a.values, listOf(b)).map(([first, rest]) => [first, ...rest]),
    ),
  (a) => {
    const tree = z.object({
      a: a.schema,
      get b() {
        return z.union([z.array(tree), tree]).optional();
      },
    });
    const leaf = { values: fc.record({ a: a.values }, { noNullPrototype: true }) };
    return kind(tree, pairOf(a, { values: listOf({ values: pairOf(a, leaf) }) }));
  },
];
const asyncWrappers = [
  (a) =>
    kind(
      a.schema.refine(async (value) => isSmall(value)),
      a.values,
    ),
];

function kinds(makers, depth) {
  if (depth === 0) return fc.constantFrom(...leaves);
  const below = kinds(makers, depth - 1);
  return fc.tuple(fc.constantFrom(...makers), below, below).map(([make, a, b]) => make(a, b));
}

/** The result of a parse, or the message that it threw, with the number of calls that it made. */
async function outcomeOf(parse) {
  calls = 0;
  try {
    return { ...(await parse()), calls };
  } catch (error) {
    return { thrown: error.message };
  }
}

const brief = (issues) => issues.map(({ code, path }) => `${code} at ${path.map(String)}`);

describe.each([
  ["at once", false, syncWrappers],
  ["awaited", true, asyncWrappers],
])("a schema that is run %s", (_, async, extraWrappers) => {
  test("agrees with Zod on any value, whatever the limit", async () => {
    const seen = { valid: 0, whole: 0, cutShort: 0 };
    const samples = await fc.sample(kinds([...wrappers, ...extraWrappers], 3), {
      seed: 1,
      numRuns: 120,
    });
    for (const [seed, { schema, values }] of samples.entries()) {
      for (const value of await fc.sample(values, { seed, numRuns: 6 })) {
        const zod = await outcomeOf(async () => {
          const parsed = async ? await schema.safeParseAsync(value) : schema.safeParse(value);
          return { value: parsed.data, issues: parsed.error?.issues ?? [] };
        });
        if (zod.thrown) continue;
        if (!async) {
          const compiled = checkValue(withCompiledParser(schema), value);
          expect([compiled.ok, compiled.value]).toEqual([zod.issues.length === 0, zod.value]);
        }

        for (const limit of [1, 100]) {
          const ours = await outcomeOf(() => runBounded(schema, value, { async }, limit));
          expect(ours.calls).toBeLessThanOrEqual(zod.calls);
          const issues = ours.issues.map((issue) => wordIssue(issue, {}));
          if (zod.issues.length === 0) {
            expect([issues, ours.value]).toStrictEqual([[], zod.value]);
            expect(mayFit(schema)(value)).toBe(true);
            seen.valid++;
          } else if (limit === 100) {
            const order = (list) => (async ? list.toSorted() : list);
            expect(order(brief(issues))).toEqual(order(brief(zod.issues)));
            seen.whole++;
          } else {
            expect(issues.filter((issue) => !isGaveUpIssue(issue))).not.toEqual([]);
            if (issues.some(isGaveUpIssue)) seen.cutShort++;
          }
        }
      }
    }
    expect(Math.min(...Object.values(seen))).toBeGreaterThan(20);
  });
});
