import { expect, test } from "vitest";
import { z } from "zod";
import * as mini from "zod/mini";
import { checkValue, checkValueAsync, explain, explainAsync } from "./check-value.ts";
import { publicProblems, summarize } from "./problem.ts";

const brief = (schema, value) =>
  explain(schema, value).map(({ path, rule, value }) => [path.join("."), rule, value]);

test("a problem has the path, the leaf value, the whole value, the rule and a message", () => {
  const whole = { address: { zip: "x" } };
  expect(explain(z.object({ address: z.object({ zip: z.int() }) }), whole)).toMatchObject([
    {
      path: ["address", "zip"],
      value: "x",
      whole,
      rule: "invalid_type",
      message: expect.stringContaining("number"),
    },
  ]);
  expect(explain(z.int(), 1)).toEqual([]);
});

test("rules are named for what is wrong", () => {
  const schema = z.object({
    name: z.string(),
    size: z.enum(["s", "m"]),
    email: z.email(),
    age: z.int().max(150),
    even: z.int().refine((n) => n % 2 === 0, { params: { rule: "even" } }),
  });
  const rules = explain(schema, { email: "a", age: 200, even: 1 }).map((problem) => problem.rule);
  expect(rules).toEqual(["required", "required", "email", "too_big", "even"]);
});

test("each unknown key is a problem, with a suggestion among the keys not yet given", () => {
  const schema = z.strictObject({ email: z.string().optional(), name: z.string() });
  expect(explain(schema, { emial: "a", name: "b", nane: "c" })).toMatchObject([
    {
      path: ["emial"],
      value: "a",
      rule: "unknown_key",
      message: 'Unknown key "emial". Did you mean "email"?',
    },
    { path: ["nane"], message: 'Unknown key "nane".' },
  ]);
});

test("a rule across fields points at one field and has its value", () => {
  const schema = z
    .object({ a: z.string(), b: z.string() })
    .refine((v) => v.a === v.b, { path: ["b"], error: "Differs" });
  expect(explain(schema, { a: "1", b: "2" })).toMatchObject([
    { path: ["b"], value: "2", message: "Differs", custom: true },
  ]);
});

test("a union reports the option that was meant, or itself if none stands out", () => {
  const shape = z.union([
    z.null(),
    z.strictObject({ kind: z.literal("circle"), radius: z.number() }),
    z.strictObject({ kind: z.literal("box"), width: z.number(), height: z.number() }),
  ]);
  expect(
    explain(shape, { kind: "box", widht: 1, height: 2 }).map((problem) => problem.message),
  ).toEqual([
    expect.stringContaining("expected number"),
    'Unknown key "widht". Did you mean "width"?',
  ]);
  expect(brief(shape, 5)).toEqual([["", "invalid_union", 5]]);
});

test("the leaf value is found inside sets and maps", () => {
  expect(brief(z.set(z.object({ n: z.int() })), new Set([{ n: "x" }]))).toEqual([
    ["n", "invalid_type", "x"],
  ]);
  expect(brief(z.map(z.string(), z.int()), new Map([["k", "x"]]))).toEqual([
    ["k", "invalid_type", "x"],
  ]);
});

test("a value with a great many bad parts, or no bottom, gives a short list and no exception", () => {
  const schema = z.object({ list: z.array(z.string()).refine(() => true) });
  expect(explain(schema, { list: Array(500).fill(0) })).toHaveLength(100);
  expect(checkValueAsync(schema, { list: Array(300_000).fill(0) }).ok).toBe(false);
  let deep = [];
  for (let i = 0; i < 50_000; i++) deep = [deep];
  expect(explain(z.json(), deep).map((problem) => problem.rule)).toEqual(["too_complex"]);
});

test("an async rule runs once, and a schema without one answers without a promise", async () => {
  let runs = 0;
  const free = z.object({
    name: z.string().refine(async (name) => ++runs && name !== "taken", "Taken"),
  });
  expect(await explainAsync(free, { name: "taken" })).toMatchObject([
    { path: ["name"], message: "Taken" },
  ]);
  expect(runs).toBe(1);
  expect(checkValueAsync(z.object({ n: z.int().refine((n) => n > 0) }), { n: 1 })).toEqual({
    ok: true,
    value: { n: 1 },
  });
  expect(
    await checkValueAsync(
      z.string().transform(async (text) => text.length),
      "abc",
    ),
  ).toEqual({ ok: true, value: 3 });
  expect(() => checkValue(free, { name: "a" })).toThrow(/async/i);
});

test("zod/mini schemas are checked alike", () => {
  expect(brief(mini.object({ a: mini.email() }), { a: "x" })).toEqual([["a", "email", "x"]]);
});

test("what is sent or logged holds no values", () => {
  const problems = explain(z.object({ pin: z.array(z.int()) }), { pin: Array(7).fill("hunter2") });
  expect(JSON.stringify(publicProblems(problems))).not.toContain("hunter2");
  expect(summarize(problems)).toMatch(
    /^pin\[0\]: Invalid input: expected number, received string; .* and 2 more$/,
  );
});
