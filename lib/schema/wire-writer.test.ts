import * as fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";
import { withCompiledParser } from "./compiled-parser.ts";
import { select } from "./select.ts";
import { checkToWire, fromWire } from "./wire.ts";
import { convertedSchema } from "./wire-stages.ts";

// Each case is built as three things at once: a schema, what a careless handler returns for it, with
// "hidden" wherever the schema names nothing, and the JSON that must be sent.

const day = new Date(0);
const iso = day.toISOString();
const same = (value) => value;
const millis = z.codec(z.int(), z.date(), { decode: (n) => new Date(n), encode: (at) => +at });

const leaves = [
  [z.string(), "a", "a"],
  [z.literal(1), 1, 1],
  [z.date(), day, iso],
  [z.bigint(), 2n, "2"],
  [millis, day, 0],
  [z.string().transform((text) => text.length), "abc", "abc"],
];

class Row {
  hash = "hidden";
  constructor(a) {
    this.a = a;
  }
  toJSON() {
    return { ...this };
  }
}
const row = (a) => ({ a, hash: "hidden" });
const inObject =
  (make, give = row) =>
  (s, v, j) => [make(z.object({ a: s }), s), give(v), { a: j }];
const wrapper = (make) => (s, v, j) => [make(s), v, j];

const forms = {
  object: inObject(same),
  instance: inObject(same, (v) => new Row(v)),
  partial: inObject((o) => o.partial()),
  picked: inObject((o) => o.extend({ hash: z.string() }).pick({ a: true })),
  pruned: inObject((o) => select(o.extend({ hash: z.string() }), ["a"], { prune: true })),
  refined: inObject((o) => o.refine(() => true)),
  awaited: inObject((o) => o.refine(async () => true)),
  transformed: inObject((o) => o.transform(same)),
  intersection: inObject((o) => o.and(z.object({ b: z.int().optional() }))),
  withRecord: inObject((o) => z.record(z.string().regex(/^x/), z.string()).and(o)),
  afterStrict: inObject((o) => z.union([z.strictObject({ b: z.int() }), o])),
  xor: inObject((o) => z.xor([z.null(), o])),
  preprocessed: inObject((o) => z.preprocess(same, o)),
  unwrapped: inObject(
    (o) => z.preprocess((v) => v.row ?? v, o),
    (v) => ({ row: row(v) }),
  ),
  afterUnknown: inObject((o) => z.unknown().pipe(o)),
  afterOpenTransform: inObject((o) => z.any().transform(same).pipe(o)),
  afterLoose: inObject((o) => z.looseObject({}).pipe(o)),
  tagged: (s, v, j) => [
    z.discriminatedUnion("t", [
      z.object({ t: z.literal(1), hash: z.string() }),
      z.object({ t: z.literal(2), a: s }),
    ]),
    { t: 2, ...row(v) },
    { t: 2, a: j },
  ],
  array: (s, v, j) => [z.array(s), [v], [j]],
  tuple: (s, v, j) => [z.tuple([s], s), [v, v], [j, j]],
  set: (s, v, j) => [z.set(s), new Set([v]), [j]],
  map: (s, v, j) => [z.map(z.int(), s), new Map([[1, v]]), [[1, j]]],
  record: (s, v, j) => [z.record(z.string(), s), { k: v }, { k: j }],
  heir: (s, v, j) => [
    z.record(z.string(), s),
    Object.assign(Object.create({}), { k: v }),
    { k: j },
  ],
  catchall: (s, v, j) => [z.object({}).catchall(s), { k: v }, { k: j }],
  optional: wrapper((s) => s.optional()),
  nullable: wrapper((s) => s.nullable()),
  nonoptional: wrapper((s) => s.optional().nonoptional()),
  lazy: wrapper((s) => z.lazy(() => s)),
  union: wrapper((s) => z.union([z.boolean(), s])),
  secret: wrapper((s) => s.meta({ secret: true })),
};

/** The JSON for a value, which the receiver must also accept. */
async function sent(declared, value, prefersConverted = false) {
  const result = await checkToWire(declared, value, prefersConverted);
  const schema = result.isConverted ? convertedSchema(declared) : declared;
  expect(result.problems).toBeUndefined();
  const json = JSON.parse(JSON.stringify(result.value));
  await z.parseAsync(schema, fromWire(schema, json));
  return json;
}

test("under any nesting of schemas, exactly what they name is sent", async () => {
  const nesting = fc.array(fc.constantFrom(...Object.keys(forms)), { minLength: 1, maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...leaves), nesting, async (leaf, names) => {
      let [schema, value, json] = leaf;
      for (const name of names) [schema, value, json] = forms[name](schema, value, json);
      expect(await sent(withCompiledParser(schema), value), names.join()).toEqual(json);
      expect(await sent(schema, value, true), names.join()).toEqual(json);
    }),
    { seed: 1, numRuns: 400 },
  );
});

const open = z.object({ a: z.int() });
const full = row(1);
const orParsed = (value) => (typeof value === "string" ? JSON.parse(value) : value);

const cases = [
  ["a default", open.default(full), undefined, { a: 1 }],
  ["a default list", z.array(open).default(() => [full]), undefined, [{ a: 1 }]],
  ["a fallback", open.catch(full), "bad", { a: 1 }],
  ["a fallback beside an async rule", open.refine(async () => true).catch(full), full, { a: 1 }],
  ["an overwrite", open.overwrite(() => full), { a: 1 }, { a: 1 }],
  ["a catch that keeps its input", z.string().catch((caught) => caught.input), full, {}],
  [
    "a check that adds a key",
    open.check(({ value }) => void Object.assign(value, full)),
    full,
    { a: 1 },
  ],
  ["a loose transform", z.looseObject(open.shape).transform(same).pipe(open), full, { a: 1 }],
  [
    "an option that an async rule refuses",
    z.union([
      z.object({ a: z.int().transform(same), hash: z.string() }).refine(async () => false),
      open,
    ]),
    full,
    { a: 1 },
  ],
  ["a caught preprocess", z.preprocess(same, z.string()).catch(""), full, {}],
  ["a caught transform", z.string().transform(same).catch(""), full, {}],
  ["a caught list", z.object({ at: millis }).catch({ at: day }), [full], []],
  ["a loose first stage", z.looseObject({}).pipe(open), full, { a: 1 }],
  ["a record as first stage", z.record(z.string(), z.any()).pipe(open), full, { a: 1 }],
  ["a custom first stage", z.custom().pipe(open), new Row(1), { a: 1 }],
  ["an optional first stage", z.unknown().optional().pipe(open), full, { a: 1 }],
  ["an open list as first stage", z.array(z.any()).pipe(z.array(open)), [full], [{ a: 1 }]],
  [
    "a first stage that requires more",
    z.looseObject({ b: z.date(), hash: z.string().optional() }).pipe(open),
    { ...full, b: day },
    { a: 1, b: iso },
  ],
  ["a row made into a list", z.preprocess((v) => [v].flat(), z.array(open)), full, [{ a: 1 }]],
  ["a row made into its id", z.preprocess((v) => v.a ?? v, z.int()), full, 1],
  ["JSON text", z.preprocess(orParsed, open), JSON.stringify(full), { a: 1 }],
  [
    "JSON text that must be text",
    z.preprocess((text) => JSON.parse(text), open),
    JSON.stringify(full),
    '{"a":1}',
  ],
  ["a URL made into text", z.preprocess(String, z.string()), new URL("http://a/"), "http://a/"],
  ["a preprocess that counts", z.preprocess((n) => n + 1, z.int()), 1, 1],
  [
    "a strict option first",
    z.union([z.strictObject({}), open.extend({ at: z.date() })]),
    { ...full, at: day },
    { a: 1, at: iso },
  ],
  ["an absent coerced field", z.object({ n: z.coerce.string().optional() }), {}, {}],
  ["a null coerced field", z.coerce.number().nullable(), null, null],
  [
    "a loose record",
    z.looseRecord(z.literal("a"), z.int()),
    { a: 1, b: { c: 1 } },
    { a: 1, b: { c: 1 } },
  ],
];

// A date or a codec anywhere in a schema changes how the whole of it is checked and written.
test.each(cases)("%s sends what is named and no more", async (_, schema, value, json) => {
  expect(await sent(z.object({ x: schema }), { x: value })).toEqual({ x: json });
  for (const other of [z.date(), millis]) {
    const { x } = await sent(z.object({ x: schema, other }), { x: value, other: day });
    expect(x).toEqual(json);
  }
});

test("a set or a map that is given as a list is trimmed too", async () => {
  const schema = z.object({ set: z.set(open), map: z.map(z.int(), open), at: millis });
  const json = await sent(schema, { set: [full], map: [[1, full]], at: day });
  expect(json).toEqual({ set: [{ a: 1 }], map: [[1, { a: 1 }]], at: 0 });
});

test.each([
  [z.record(z.string(), z.int()), new Map([["a", 1]])],
  [z.record(z.uuid(), z.int()), { a: 1 }],
  [z.map(z.string(), z.int()), [1]],
  [z.tuple([z.int()]), [1, 2]],
  [z.array(z.string()), [full]],
  [open, [full]],
])("trimming does not make a bad value pass (%#)", async (schema, value) => {
  const result = await checkToWire(z.object({ x: schema, at: millis }), { x: value, at: day });
  expect(result.ok).toBe(false);
});

test("a recursive preprocess is not run twice as often at each level", async () => {
  let calls = 0;
  const node = z.object({
    get children() {
      return z.preprocess((list) => {
        calls++;
        return [...list];
      }, z.array(node));
    },
  });
  let [value, json] = [{ children: [] }, { children: [] }];
  for (let depth = 0; depth < 14; depth++) {
    [value, json] = [{ children: [value], hash: "hidden" }, { children: [json] }];
  }
  expect(await sent(node, value)).toEqual(json);
  expect(calls).toBeLessThan(1000);
});

test("trimming does not make a value pass that a first stage spoils or refuses", async () => {
  const renamed = z
    .any()
    .transform(({ hash }) => ({ a: hash }))
    .pipe(open.partial());
  const refusing = z.custom(({ hash }) => !hash).pipe(open);
  for (const schema of [renamed, refusing]) {
    expect((await checkToWire(schema, full)).ok).toBe(false);
    expect((await checkToWire(schema, full, true)).ok).toBe(false);
    const other = z.object({ b: z.int() });
    expect(await sent(z.union([schema, other]), { ...full, b: 2 })).toEqual({ b: 2 });
  }
});
