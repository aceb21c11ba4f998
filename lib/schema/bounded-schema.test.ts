import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { runBounded } from "./bounded-schema.ts";
import { checkValue, checkValueAsync, explain } from "./check-value.ts";
import { withCompiledParser } from "./compiled-parser.ts";
import { fieldMessages } from "./humanize.ts";
import { isGaveUpIssue } from "./issue-budget.ts";
import { publicProblems, summarize } from "./problem.ts";
import { wordIssue } from "./zod-internals.ts";

/** How often the schemas' own rules and transforms have run. */
let calls = 0;
const counted = (fn) => (value) => {
  calls++;
  return fn(value);
};
const repeat = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const keyed = (count, make) => Object.fromEntries(repeat(count, (i) => [`k${i}`, make(i)]));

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

describe("a large bad value", () => {
  const size = 5000;
  const bad = z.unknown().refine(counted(() => false));
  const slowBad = z.unknown().refine(counted(async () => false));
  const ones = (count) => Array(count).fill(1);
  const tree = z.object({
    get left() {
      return tree.optional();
    },
    get right() {
      return tree.optional();
    },
    name: bad,
  });
  const grown = (depth) => (depth ? { left: grown(depth - 1), right: grown(depth - 1) } : {});

  test.each([
    ["list", z.array(bad), ones(size), 100],
    ["set", z.set(bad), new Set(ones(size).keys()), 100],
    ["map", z.map(z.int(), bad), new Map(ones(size).entries()), 100],
    ["tuple", z.tuple([], bad), ones(size), 100],
    ["record", z.record(z.string(), bad), keyed(size, () => 1), 100],
    ["record's keys", z.record(z.string().pipe(bad), z.int()), keyed(size, () => 1), 100],
    ["catchall", z.object({}).catchall(bad), keyed(size, () => 1), 100],
    ["list of short lists", z.array(z.array(bad)), repeat(size, () => ones(2)), 100],
    ["union of lists", z.union([z.array(bad), z.array(bad).min(1)]), ones(size), 200],
    ["intersection", z.array(bad).and(z.array(bad)), ones(size), 200],
    ["tree", tree, grown(12), 300],
    ["list with an async rule", z.array(slowBad), ones(size), 1000],
    ["record with an async rule", z.record(z.string(), slowBad), keyed(size, () => 1), 1000],
  ])("is checked only as far as its first problems: %s", async (_, schema, value, mostCalls) => {
    calls = 0;
    const { problems } = await checkValueAsync(schema, value);
    expect(problems).toHaveLength(100);
    expect(problems.map(({ rule }) => rule)).not.toContain("gave_up");
    expect(calls).toBeLessThanOrEqual(mostCalls);
  });

  test("cannot hide its issues in unions, which count as one each", () => {
    const wide = (item) => z.union([z.array(item), z.array(item).min(1)]);
    const aborting = z.unknown().refine(
      counted(() => false),
      { abort: true },
    );
    calls = 0;
    const value = repeat(50, () => repeat(50, () => ones(50)));
    expect(explain(wide(wide(wide(aborting))), value)).toHaveLength(100);
    expect(calls).toBeLessThan(20_000);
  });

  test("is limited behind a compiled parser, and never reaches the list's own rules", () => {
    const compiled = withCompiledParser(z.array(z.object({ a: z.int() })));
    expect(
      runBounded(
        compiled,
        repeat(size, () => ({})),
        { async: false },
      ).issues,
    ).toHaveLength(101);

    calls = 0;
    const checked = z.array(z.int().max(0)).refine(
      counted(() => true),
      { when: () => true },
    );
    expect(checkValue(checked, ones(size)).ok).toBe(false);
    expect(calls).toBe(0);
  });

  test("gives a short report, however long its keys", () => {
    const key = "k".repeat(100_000);
    const schema = z.record(z.string(), z.strictObject({ list: z.array(z.string()) }));
    const problems = explain(schema, { [key]: { list: ones(99), [key]: 1 } });
    expect(problems).toHaveLength(100);
    const report = [publicProblems(problems), summarize(problems), fieldMessages(problems)];
    expect(JSON.stringify(report).length).toBeLessThan(70_000);
    expect(problems.at(-1).message.length).toBeLessThan(300);
  });
});

describe("a large valid value", () => {
  test("passes after its unions and catches have used up the budget", () => {
    const item = z.union([z.array(z.string()), z.array(z.int())]);
    const schema = z.tuple([z.array(item), z.array(z.string()).catch(["caught"])]);
    const lists = repeat(300, () => repeat(100, (index) => index));
    expect(checkValue(schema, [lists, [1, 2]])).toEqual({ ok: true, value: [lists, ["caught"]] });
  });

  test.each([
    ["list", (item) => z.array(item), (items) => items],
    ["set", (item) => z.set(item), (items) => new Set(items)],
    ["tuple", (item) => z.tuple([item], item), (items) => items],
    ["map", (item) => z.map(z.int(), item), (items) => new Map(items.entries())],
    ["record", (item) => z.record(z.string(), item), (items) => ({ ...items })],
  ])("has each async rule run once, a thousand at a time: %s", async (_, containerOf, shaped) => {
    let waiting = 0;
    let mostWaiting = 0;
    calls = 0;
    const negate = counted(async (n) => {
      mostWaiting = Math.max(mostWaiting, ++waiting);
      await undefined;
      waiting--;
      return -n;
    });
    const items = repeat(2100, (index) => index + 1);
    const result = await checkValueAsync(containerOf(z.int().transform(negate)), shaped(items));
    const inOrder = (container) => [...(container.entries?.() ?? Object.entries(container))].join();
    expect(inOrder(result.value)).toBe(inOrder(shaped(items.map((n) => -n))));
    expect([calls, mostWaiting]).toEqual([2100, 1000]);
  });

  test("with one late fault has it found at its place, and a rule's error is passed on", async () => {
    const items = repeat(1500, (index) => index);
    const refused = await checkValueAsync(z.array(z.int().refine(async (n) => n !== 1400)), items);
    expect(refused.problems.map(({ path }) => path)).toEqual([[1400]]);

    const failing = z.int().transform((n) => (n === 1400 ? JSON.parse("{") : Promise.resolve(n)));
    await expect(checkValueAsync(z.array(failing), items)).rejects.toThrow(SyntaxError);
    await expect(checkValueAsync(z.record(z.string(), failing), { ...items })).rejects.toThrow(
      SyntaxError,
    );
  });

  test("may have any number of keys that only one side of an intersection takes", () => {
    const side = (prefix) => z.record(z.string().startsWith(prefix), z.int());
    const value = { ...keyed(500, () => 1), other: 1 };
    expect(checkValue(side("o").and(side("k")), value)).toEqual({ ok: true, value });
    expect(explain(side("x").and(side("k")), value).map(({ path }) => path)).toEqual([["other"]]);
  });
});

test("a part that the compiler leaves to Zod is run, and limited, without its list", () => {
  const schema = withCompiledParser(
    z.array(z.array(z.int()).catch(({ issues }) => [issues.length])),
  );
  expect(checkValue(schema, [[1], Array(500).fill("x")]).value).toEqual([[1], [101]]);
});

test("a value that contains itself is parsed as Zod parses it", () => {
  const node = z.lazy(() => z.object({ next: z.array(node) }));
  const value = { next: [] };
  value.next.push(value);
  const parsed = checkValue(node, value).value;
  expect(parsed.next[0]).toBe(parsed);
});

test("a recursive union checks each part once for each option", () => {
  const option = (tag) =>
    z.object({
      next: z.lazy(() => node),
      tag: z.literal(tag).catch(counted(() => 0)),
      id: z.int(),
    });
  const node = z.union([option("a"), option("b")]);
  let value = {};
  for (let level = 0; level < 30; level++) value = { next: value };
  calls = 0;
  const problems = explain(node, value);
  expect(calls).toBeLessThanOrEqual(62);
  expect(JSON.stringify(problems).length).toBeLessThan(100_000);
});

test("a schema that builds a new one at each level can be run", () => {
  const level = () => z.object({ below: z.array(z.lazy(level)) });
  expect(explain(level(), { below: [{ below: [{}] }] }).map(({ path }) => path.join("."))).toEqual([
    "below.0.below.0.below",
  ]);
});
