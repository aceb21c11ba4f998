import { expect, test } from "vitest";
import { z } from "zod";
import { generate } from "./generate.ts";

const seeds = Array.from({ length: 12 }, (_, seed) => seed);
const many = (schema, size, count = 60) =>
  Array.from({ length: count }, (_, seed) => generate(schema, { seed, size }));
const bulk = (value) => JSON.stringify(value).length;

const tree = z.object({
  id: z.int(),
  get children() {
    return z.array(tree);
  },
  get parent() {
    return tree.optional();
  },
});
const sum = z.lazy(() =>
  z.union([z.tuple([z.literal("+"), sum, sum]), z.object({ not: sum }), z.int()]),
);
const formats =
  "email url httpUrl uuid uuidv7 guid ipv4 ipv6 cidrv4 cidrv6 base64 base64url jwt emoji e164 ulid nanoid cuid2 hostname hex mac";

const schemas = {
  ...Object.fromEntries(formats.split(" ").map((format) => [format, z[format]()])),
  times: z.tuple([
    z.iso.date(),
    z.iso.time(),
    z.iso.datetime(),
    z.iso.datetime({ precision: 0 }),
    z.iso.duration(),
  ]),
  texts: z.tuple([
    z.string().min(50).max(51),
    z.string().trim().min(1),
    z.email().max(20),
    z.string().lowercase().length(9),
  ]),
  patterns: z.tuple([
    z.string().regex(/^[a-f]{3}-\d+$/i),
    z.string().startsWith("a").endsWith("z"),
    z.templateLiteral([z.int(), "px"]),
  ]),
  password: z.string().min(12).regex(/[A-Z]/).regex(/\d/).regex(/[!?]/),
  numbers: z.tuple([
    z.number().gt(0).lt(0.001),
    z.int().min(1e12),
    z.number().multipleOf(0.05).negative(),
    z.uint32(),
    z.float32(),
  ]),
  bigints: z.tuple([z.bigint().min(2n ** 80n), z.int64(), z.bigint().negative().multipleOf(7n)]),
  dates: z.tuple([z.date(), z.date().min(new Date("2200-01-01")), z.date().max(new Date(0))]),
  collections: z.tuple(
    [z.set(z.int()).min(3), z.map(z.uuid(), z.date()).min(1), z.array(z.boolean()).length(4)],
    z.null(),
  ),
  records: z.tuple([
    z.record(z.string(), z.int()),
    z.record(z.enum(["a", "b"]), z.int()),
    z.partialRecord(z.enum(["a"]), z.int()),
  ]),
  wrappers: z.strictObject({
    a: z.int().nullish(),
    b: z.int().default(1),
    c: z.int().optional().nonoptional(),
    d: z.never().optional(),
    e: z.unknown(),
  }),
  pipes: z.tuple([
    z.stringbool(),
    z.string().transform((text) => text.length),
    z.string().pipe(z.email()),
    z.preprocess(Number, z.int().min(5)),
  ]),
  intersection: z.object({ a: z.int() }).and(z.object({ b: z.file().min(2).mime("image/png") })),
  refinement: z.object({ from: z.int(), to: z.int() }).refine(({ from, to }) => from < to),
  examples: z.object({
    url: z.instanceof(URL).meta({ examples: [new URL("https://example.com")] }),
  }),
  tree,
  sum,
  json: z.json(),
};

test.each(Object.keys(schemas))("values are valid at every size: %s", (name) => {
  for (const size of [0, 1, 10, 50]) {
    for (const seed of seeds)
      expect(
        schemas[name].safeParse(generate(schemas[name], { seed, size })).error,
      ).toBeUndefined();
  }
});

test("a seed repeats a value, and other seeds give others", () => {
  const person = z.object({ id: z.uuid(), email: z.email(), born: z.date() });
  expect(generate(person, { seed: 7 })).toEqual(generate(person, { seed: 7 }));
  expect(new Set(many(person, 10).map((value) => value.id)).size).toBe(60);
  expect(generate(person).id).not.toBe(generate(person).id);
});

test("recursive values are least at size 0, and grow with the size without exploding", () => {
  expect(generate(tree, { size: 0 })).toEqual({ id: 0, children: [] });
  const largest = (schema, size) => Math.max(...many(schema, size, 20).map(bulk));
  for (const schema of [tree, sum, z.json()]) {
    expect(largest(schema, 2)).toBeLessThan(300);
    expect(largest(schema, 30)).toBeGreaterThan(largest(schema, 2));
    expect(largest(schema, 30)).toBeLessThan(100_000);
  }
});

test("of many optional keys a small size gives few, and any of them", () => {
  const wide = z.object(
    Object.fromEntries(Array.from({ length: 40 }, (_, n) => [`k${n}`, z.int().optional()])),
  );
  const keys = many(wide, 3, 200).map(Object.keys);
  expect(Math.max(...keys.map((list) => list.length))).toBe(3);
  expect(new Set(keys.flat()).size).toBe(40);
});

test("a schema with no value to be found is an error that names the place", () => {
  const endless = z.object({
    get next() {
      return endless;
    },
  });
  expect(() => generate(endless)).toThrow("none that ends");
  expect(() => generate(z.object({ a: z.object({ b: z.int().refine(() => false) }) }))).toThrow(
    /at a\.b: 2000 tries/,
  );
  expect(() => generate(z.object({ at: z.instanceof(URL) }))).toThrow(
    /at at: .*\.meta\(\{ examples/,
  );
  expect(() => generate(z.int(), { size: -1 })).toThrow("size must be");
});
