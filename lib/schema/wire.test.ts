import { expect, test } from "vitest";
import { z } from "zod";
import * as mini from "zod/mini";
import { checkValue } from "./check-value.ts";
import { checkToWire, fromWire, toWire } from "./wire.ts";

const day = new Date("2024-02-29T10:30:00.123Z");
const iso = day.toISOString();
const millis = z.codec(z.int(), z.date().max(day), {
  decode: (n) => new Date(n),
  encode: (date) => date.getTime(),
});
const tree = z.object({
  at: z.date(),
  get children() {
    return z.array(tree);
  },
});
const event = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("text"), v: z.string() }),
  z.object({ kind: z.literal("time"), v: z.date() }),
]);

test.each([
  ["a date", z.date(), day, iso],
  ["a bigint", z.bigint(), 2n ** 70n, "1180591620717411303424"],
  ["a bigint literal", z.literal([1n, "a"]), 1n, "1"],
  ["a set", z.set(z.date()), new Set([day]), [iso]],
  ["a map", z.map(z.bigint(), z.set(z.int())), new Map([[1n, new Set([2])]]), [["1", [2]]]],
  ["a record", z.record(z.string(), z.date().nullable()), { a: day, b: null }, { a: iso, b: null }],
  ["a tuple", z.tuple([z.string()], z.date()), [iso, day], [iso, iso]],
  ["a gap in a list", z.array(z.int().optional()), [undefined, 1], [null, 1]],
  ["nothing", z.void(), undefined, null],
  ["a codec", z.object({ at: millis }), { at: day }, { at: day.getTime() }],
  ["a codec in a union", z.union([z.string(), millis]), day, day.getTime()],
  [
    "a recursive schema",
    tree,
    { at: day, children: [{ at: day, children: [] }] },
    { at: iso, children: [{ at: iso, children: [] }] },
  ],
  ["text that looks like a date", event, { kind: "text", v: iso }, { kind: "text", v: iso }],
  ["a tagged date", event, { kind: "time", v: day }, { kind: "time", v: iso }],
  ["a plain union", z.union([z.int(), z.set(z.int()), z.date()]), day, iso],
  [
    "an intersection",
    z.object({ a: z.date() }).and(z.object({ b: z.bigint() })),
    { a: day, b: 1n },
    { a: iso, b: "1" },
  ],
  [
    "a catchall",
    z.object({ a: z.string() }).catchall(z.date()),
    { a: iso, b: day },
    { a: iso, b: iso },
  ],
  ["a zod/mini schema", mini.object({ at: mini.optional(mini.date()) }), { at: day }, { at: iso }],
])("%s crosses the wire and comes back", async (_, schema, value, json) => {
  for (const sent of [toWire(schema, value), (await checkToWire(schema, value)).value]) {
    expect(JSON.parse(JSON.stringify(sent ?? null))).toEqual(json);
  }
  expect(checkValue(schema, fromWire(schema, json))).toEqual({ ok: true, value });
});

test("fields outside the schema are dropped at every depth", async () => {
  const open = z.object({ id: z.int() });
  const row = { id: 1, hash: "hidden" };
  const shape = {
    list: z.array(open),
    set: z.set(open),
    record: z.record(z.string(), open),
    either: z.union([z.string(), open]),
    both: open.and(z.object({})),
    prepared: z.preprocess((value) => value, open),
    caught: z.string().catch("none"),
    coerced: z.coerce.string(),
  };
  const value = {
    list: [row],
    set: new Set([row]),
    record: { a: row },
    either: row,
    both: row,
    prepared: row,
    caught: row,
    coerced: row,
    ...row,
  };
  for (const schema of [
    z.object(shape),
    z.object(shape).omit({ prepared: true }),
    z.object(shape).pick({ list: true }),
  ]) {
    const sent = await checkToWire(schema, value);
    expect(sent.value.list).toEqual([{ id: 1 }]);
    expect(JSON.stringify([sent.value, toWire(schema, value)])).not.toContain("hidden");
  }
});

test("a default is filled in on the way out, and a transform runs once, at the receiver", async () => {
  const schema = z.object({
    n: z.int().transform((n) => n + 1),
    tags: z.set(z.int()).default(new Set([1])),
  });
  const { value: json } = await checkToWire(schema, { n: 1 });
  expect(json).toEqual({ n: 1, tags: [1] });
  expect(schema.parse(fromWire(schema, json))).toEqual({ n: 2, tags: new Set([1]) });
});

test("a bad value is not sent, and the problem is the sender's own", () => {
  expect(
    checkToWire(z.object({ at: z.date() }), { at: new Date(Number.NaN) }).problems,
  ).toMatchObject([{ path: ["at"] }]);
  expect(
    checkToWire(z.object({ at: millis }), { at: new Date("2030-01-01") }).problems,
  ).toMatchObject([{ rule: "too_big" }]);
});

test.each([
  [z.date(), ["yesterday", "2023-02-29", 0, {}]],
  [z.bigint(), ["0x10", "", 2 ** 60, 1.5]],
  [z.set(z.int()), ["ab", {}]],
  [z.map(z.string(), z.int()), [[1], [["a"]], "ab"]],
  [z.object({ at: z.date().optional() }), [{ at: null }, [], null]],
])("JSON of the wrong form is refused (%#)", (schema, values) => {
  expect(values.filter((json) => checkValue(schema, fromWire(schema, json)).ok)).toEqual([]);
});

test("JSON is never changed, nor copied when there is nothing to translate", () => {
  const json = Object.freeze({ at: iso });
  expect(fromWire(z.object({ at: z.string() }), json)).toBe(json);
  expect(fromWire(z.object({ at: z.date() }), json)).toEqual({ at: day });
  const hostile = fromWire(
    z.record(z.string(), z.object({ at: z.date() })),
    JSON.parse(`{"__proto__": {"at": "${iso}"}}`),
  );
  expect(hostile.at).toBeUndefined();
});
