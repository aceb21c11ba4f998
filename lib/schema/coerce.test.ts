import * as fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";
import { checkValue } from "./check-value.ts";
import { coerceFields } from "./coerce.ts";
import { coerceText } from "./coerce-text.ts";
import { BothyError } from "./error.ts";
import { fieldMessages } from "./humanize.ts";
import { isZodSchema } from "./zod-internals.ts";

/** The parsed value, or the rule broken at each path. */
function submit(shape, fields, source) {
  const schema = isZodSchema(shape) ? shape : z.object(shape);
  const result = checkValue(
    schema,
    coerceFields(schema, typeof fields === "string" ? new URLSearchParams(fields) : fields, source),
  );
  return result.ok
    ? result.value
    : result.problems.map(({ path, rule }) => `${path.join(".")} ${rule}`);
}

test.each([
  [z.number(), " -1.5 ", -1.5],
  [z.number(), "1e3", 1000],
  [z.bigint(), "9007199254740993", 9007199254740993n],
  [z.boolean(), "off", false],
  [z.date(), "2024-02-29", new Date("2024-02-29T00:00Z")],
  [z.date(), "2024-02", new Date("2024-02-01T00:00Z")],
  [z.date(), "2024-02-29T10:30", new Date("2024-02-29T10:30Z")],
  [z.date(), "2024-02-29T10:30:00.123+02:00", new Date("2024-02-29T08:30:00.123Z")],
  [z.iso.datetime(), "2024-02-29T10:30", "2024-02-29T10:30:00Z"],
  [z.iso.time({ precision: 0 }), "10:30", "10:30:00"],
  [z.enum({ low: 1, high: 2 }), "2", 2],
  [z.literal([1n, "a"]), "1", 1n],
  [z.union([z.literal("all"), z.int()]), "5", 5],
  [z.union([z.email(), z.int()]), "5", 5],
  [
    z
      .int()
      .transform((n) => n * 2)
      .nullable()
      .default(0),
    "4",
    8,
  ],
  [z.stringbool(), "enabled", true],
  [z.preprocess((text) => text.length, z.int()), "12", 2],
  [z.set(z.int()), "1, 2", new Set([1, 2])],
  [z.string(), " 007 ", " 007 "],
])("text becomes what the schema takes (%#: $1)", (schema, text, value) => {
  expect(schema.parse(coerceText(schema, text))).toEqual(value);
});

test.each([
  [z.number(), ["1,5", "0x10", "1_000", "Infinity", "1e999", "", " ", "12px", "١"]],
  [z.coerce.number(), ["0x10", ""]],
  [z.coerce.date(), ["01/02/2024"]],
  [z.int(), ["1.5", "9007199254740993"]],
  [z.bigint(), ["1.0", "0x10", "", "9".repeat(5000)]],
  [z.boolean(), ["maybe", "2"]],
  [
    z.date(),
    [
      "2023-02-29",
      "2024-04-31",
      "2024-13-01",
      "01/02/2024",
      "2024",
      "10:30",
      "2024-01-01T25:00",
      "May 1",
    ],
  ],
])("ambiguous text is refused (%#)", (schema, texts) => {
  expect(texts.filter((text) => checkValue(schema, coerceText(schema, text)).ok)).toEqual([]);
});

test("a checkbox is false when absent, and true when ticked beside a hidden field", () => {
  const box = z.boolean();
  expect(
    submit({ a: box, b: box, c: box, d: box, e: box }, "b=on&c=0&c=1&d=true&d=false&e=0"),
  ).toEqual({
    a: false,
    b: true,
    c: true,
    d: true,
    e: false,
  });
  expect(submit({ terms: z.literal(true) }, "terms=on")).toEqual({ terms: true });
  expect(submit({ terms: z.literal(true) }, "")).toEqual(["terms invalid_value"]);
  expect(submit({ prefs: z.object({ mail: box }) }, "")).toEqual({ prefs: { mail: false } });
});

test("an unticked box beats its default in a form, but not in a query", () => {
  const shape = {
    on: z.boolean().default(true),
    tags: z.array(z.string()).default(["a"]),
    n: z.int().default(1),
  };
  expect(submit(shape, "n=")).toEqual({ on: false, tags: [], n: 1 });
  expect(submit(shape, "", "query")).toEqual({ on: true, tags: ["a"], n: 1 });
});

test("an empty field is undefined if optional, null if nullable, empty if text, and otherwise missing", () => {
  const shape = {
    a: z.email().optional(),
    b: z.int().nullable(),
    c: z.string(),
    d: z.object({ e: z.int() }).optional(),
  };
  expect(submit(shape, "a=&b=&c=&d.e=")).toStrictEqual({
    a: undefined,
    b: null,
    c: "",
    d: undefined,
  });
  expect(
    submit({ n: z.number(), d: z.date(), e: z.enum(["a"]), s: z.string() }, "n=&d=&e="),
  ).toEqual(["n", "d", "e", "s"].map((key) => `${key} required`));
});

test("a list takes no value, one or many", () => {
  const list = z.array(z.int());
  expect(
    submit({ a: list, b: list, c: z.set(z.int()), d: list }, "b=1&c=1&c=2&d[]=&d[]=3&d[]=3"),
  ).toEqual({
    a: [],
    b: [1],
    c: new Set([1, 2]),
    d: [3, 3],
  });
  expect(submit({ pair: z.tuple([z.int(), z.boolean()]) }, "pair[0]=1")).toEqual({
    pair: [1, false],
  });
  expect(submit({ a: list }, "a.x=1")).toEqual(["a invalid_type"]);
});

test("two different values for one field are refused, but the last choice from a list wins", () => {
  expect(submit({ id: z.string() }, "id=1&id=2")).toEqual(["id invalid_type"]);
  expect(
    submit({ id: z.int(), plan: z.enum(["no", "yes"]) }, "id=1&id=1&plan=no&plan=yes"),
  ).toEqual({
    id: 1,
    plan: "yes",
  });
});

test("names nest with dots or brackets, and an index only orders", () => {
  const items = z.array(z.object({ name: z.string(), done: z.boolean() }));
  const expected = {
    items: [
      { name: "a", done: true },
      { name: "b", done: false },
    ],
  };
  expect(submit({ items }, "items[4294967294].name=b&items[7][name]=a&items.7.done=on")).toEqual(
    expected,
  );
  expect(submit({ items }, "items[][name]=a&items[][done]=on&items[][name]=b")).toEqual(expected);
  expect(
    submit({ "hub.mode": z.string(), "page[size]": z.int() }, "hub.mode=a&page[size]=2"),
  ).toEqual({
    "hub.mode": "a",
    "page[size]": 2,
  });
});

test("records, maps and loose objects take any key; a strict object names the one it does not know", () => {
  expect(
    submit(
      { r: z.record(z.string(), z.int()), m: z.map(z.int(), z.boolean()) },
      "r[a.b]=1&r.c.d=2&m[3]=on",
    ),
  ).toEqual({
    r: { "a.b": 1, "c.d": 2 },
    m: new Map([[3, true]]),
  });
  expect(submit({ days: z.record(z.enum(["sat", "sun"]), z.boolean()) }, "days.sun=on")).toEqual({
    days: { sat: false, sun: true },
  });
  expect(submit(z.looseObject({ n: z.int() }), "n=1&a[b]=2&c=3&c=4")).toEqual({
    n: 1,
    a: { b: "2" },
    c: ["3", "4"],
  });
  expect(submit(z.strictObject({}), "extra=1")).toEqual(["extra unknown_key"]);
});

test("a union of objects is read by the option that the fields belong to", () => {
  const options = [
    z.object({ kind: z.literal(1), v: z.string() }),
    z.object({ kind: z.literal(2), v: z.int() }),
  ];
  for (const union of [z.discriminatedUnion("kind", options), z.union(options)]) {
    expect(submit(union, "kind=1&v=5")).toEqual({ kind: 1, v: "5" });
    expect(submit(union, "kind=2&v=5")).toEqual({ kind: 2, v: 5 });
    expect(submit(union, "kind=2&v=x")).toEqual(["v invalid_type"]);
  }
  expect(submit(z.discriminatedUnion("kind", options), "kind=3")).toEqual(["kind invalid_union"]);
  expect(submit(z.object({ a: z.int() }).and(z.object({ b: z.boolean() })), "a=1")).toEqual({
    a: 1,
    b: false,
  });
  expect(submit({ site: z.union([z.url(), z.literal("")]) }, "site=")).toEqual({ site: "" });
});

test("a textarea's line ends count as one character", () => {
  expect(submit({ text: z.string().max(3) }, "text=a%0D%0Ab")).toEqual({ text: "a\nb" });
});

test("an empty file input is no file, but an empty file is one", () => {
  const [none, empty] = [new File([], ""), new File([], "empty.txt")];
  const shape = { a: z.file().optional(), b: z.array(z.file()), c: z.file() };
  const value = submit(shape, [
    ["a", none],
    ["b", none],
    ["c", empty],
  ]);
  expect([value.a, value.b, value.c.name]).toEqual([undefined, [], "empty.txt"]);
  expect(submit({ c: z.file() }, [["c", none]])).toEqual(["c required"]);
});

test("names that reach for the prototype do nothing", () => {
  const value = submit(
    z.looseObject({}),
    "__proto__[x]=1&a[__proto__][x]=1&constructor[prototype][x]=1",
  );
  expect(value).toEqual({ a: {}, constructor: { prototype: { x: "1" } } });
  expect({}.x).toBeUndefined();
});

test("NUL characters and endless nesting are a 400", () => {
  const refused = (code) => expect.objectContaining({ code, status: 400 });
  expect(() => submit({ a: z.string() }, "a=%00")).toThrow(refused("E_TEXT_INVALID"));
  expect(() => coerceText(z.string(), "\0")).toThrow(refused("E_TEXT_INVALID"));
  expect(() => submit(z.looseObject({}), `a${"[b]".repeat(5000)}=1`)).toThrow(
    refused("E_FIELDS_TOO_DEEP"),
  );
  expect(() => submit({ a: z.json() }, [[`a${"[0]".repeat(30)}`, new File(["x"], "x")]])).toThrow(
    refused("E_FIELDS_TOO_DEEP"),
  );
});

test("any fields give a value, messages or a 4xx", async () => {
  const tree = z.object({
    a: z.union([z.int(), z.date(), z.boolean()]).optional(),
    get b() {
      return z.array(tree);
    },
  });
  const schemas = [
    tree,
    z.strictObject({
      a: z.set(z.bigint()),
      b: z.tuple([z.file()], z.date()),
      0: z.map(z.int(), tree),
    }),
    z.record(z.string(), z.json()),
    z.discriminatedUnion("a", [
      z.object({ a: z.literal(1), b: tree }),
      z.looseObject({ a: z.literal("on") }),
    ]),
  ];
  const pieces = [
    "a",
    "b",
    "0",
    ".",
    "[",
    "]",
    "[]",
    "[0]",
    ".a",
    ".b",
    "[99999999999]",
    "__proto__",
    "constructor",
    "length",
  ];
  const name = fc
    .array(fc.constantFrom(...pieces), { maxLength: 6 })
    .map((parts) => parts.join(""));
  const value = fc.oneof(
    fc.constantFrom("", "1", "on", "2024-01-01", new File([], ""), new File(["x"], "x")),
    fc.string({ unit: "binary-ascii" }),
  );
  await fc.assert(
    fc.property(fc.constantFrom(...schemas), fc.array(fc.tuple(name, value)), (schema, entries) => {
      try {
        const result = checkValue(schema, coerceFields(schema, entries));
        return result.ok || Object.keys(fieldMessages(result.problems)).length > 0;
      } catch (error) {
        if (!(error instanceof BothyError)) throw error;
        return error.status === 400;
      }
    }),
    { seed: 1, numRuns: 2000 },
  );
});

test("in a form, a blank is null for whatever is both nullable and optional, in any order", () => {
  const inners = [z.string(), z.int(), z.date(), z.boolean(), z.enum(["a"]), z.array(z.int())];
  const wrappings = [
    (inner) => inner.nullish(),
    (inner) => inner.optional().nullable(),
    (inner) => inner.nullable().readonly().optional(),
    (inner) => z.lazy(() => inner.nullable()).optional(),
    (inner) => z.union([inner, z.null()]).optional(),
    (inner) => z.object({ a: inner.nullable() }).partial().shape.a,
  ];
  for (const inner of inners) {
    for (const wrap of wrappings) {
      const shape = { a: wrap(inner) };
      expect(submit(shape, "a=")).toEqual({ a: null });
      expect([submit(shape, "").a, submit(shape, "a=", "query").a]).toEqual([undefined, undefined]);
    }
    expect(submit({ a: inner.optional() }, "a=").a).toBe(undefined);
  }
  expect(submit({ a: z.file().nullish() }, [["a", new File([], "")]]).a).toBe(undefined);
});

test.each(["+0130", "+01:30", "-0800", "+00", "-08"])("a date may have the offset %s", (offset) => {
  const minutes = Number(offset.slice(0, 3)) * 60 + Number(offset.slice(3).replace(":", ""));
  expect(submit({ at: z.date() }, [["at", `2018-04-27T18:25:37.000${offset}`]])).toEqual({
    at: new Date(Date.UTC(2018, 3, 27, 18, 25 - minutes, 37)),
  });
});

test("a blank is null also where a union makes a field optional, but not if a pipe refuses null", () => {
  const text = z.string();
  for (const a of [
    text.optional().or(z.null()),
    z.union([z.int().optional(), z.null()]),
    z.union([z.int(), z.undefined(), z.null()]),
    text.nullish().pipe(text.nullish()),
    text.nullish().transform((value) => value),
    text.pipe(text).nullish(),
  ]) {
    expect(submit({ a }, "a=")).toEqual({ a: null });
  }
  expect(submit({ a: text.nullish().pipe(text.optional()) }, "a=")).toEqual({ a: undefined });
});
