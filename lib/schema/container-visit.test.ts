import { describe, expect, test } from "vitest";
import { z } from "zod";
import { runBounded } from "./bounded-schema.ts";
import { checkValue, checkValueAsync, explain } from "./check-value.ts";
import { withCompiledParser } from "./compiled-parser.ts";
import { fieldMessages } from "./humanize.ts";
import { publicProblems, summarize } from "./problem.ts";
import { fromWire } from "./wire.ts";

/** How often the schemas' own rules and transforms have run. */
let calls = 0;
const counted = (fn) => (value) => {
  calls++;
  return fn(value);
};
const repeat = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const keyed = (count, make) => Object.fromEntries(repeat(count, (i) => [`k${i}`, make(i)]));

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

test("a part that the compiler leaves to Zod is run without its list", () => {
  const schema = withCompiledParser(z.array(z.xor([z.array(z.int()), z.null()])));
  expect(checkValue(schema, [[1], null]).value).toEqual([[1], null]);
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

test("reading JSON by a recursive union does not double its work at each level", () => {
  const option = (key) =>
    z.object({ next: z.lazy(() => node), [key]: z.date().catch(counted(() => 0)), id: z.int() });
  const node = z.union([option("a"), option("b")]);
  let json = {};
  for (let level = 0; level < 12; level++) json = { next: json };
  calls = 0;
  fromWire(node, json);
  expect(calls).toBeLessThan(2 * 2 * 12 * 12);
});

test("a schema that builds a new one at each level can be run", () => {
  const level = () => z.object({ below: z.array(z.lazy(level)) });
  expect(explain(level(), { below: [{ below: [{}] }] }).map(({ path }) => path.join("."))).toEqual([
    "below.0.below.0.below",
  ]);
});

test("an intersection elsewhere in the schema does not lift a record's limit on bad keys", () => {
  const counts = z.record(z.string().refine(counted(() => false)), z.int());
  calls = 0;
  explain(z.object({ counts }).and(z.object({})), { counts: keyed(5000, () => 1) });
  expect(calls).toBe(100);
});
