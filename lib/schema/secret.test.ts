import * as fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";
import * as mini from "zod/mini";
import { pinpoint } from "./pinpoint.ts";
import { preview } from "./preview.ts";
import { select } from "./select.ts";

const secret = { secret: true };
const other = z.object({ more: z.string().optional() });

/** Ways to get one object schema from another. Each keeps the field `pin`. */
const derivations = {
  partial: (s) => s.partial(),
  exactPartial: (s) => s.exactPartial(),
  required: (s) => s.required(),
  pick: (s) => s.pick({ pin: true }),
  omit: (s) => s.extend({ gone: z.int() }).omit({ gone: true }),
  extend: (s) => s.extend(other.shape),
  safeExtend: (s) => s.safeExtend(other.shape),
  merge: (s) => s.merge(other),
  merged: (s) => other.merge(s),
  spread: (s) => z.object({ ...s.shape }),
  strict: (s) => s.strict(),
  loose: (s) => s.loose(),
  catchall: (s) => s.catchall(z.string()),
  describe: (s) => s.describe("An account"),
  meta: (s) => s.meta({ title: "Account" }),
  select: (s) => select(s),
  selectPin: (s) => select(s, ["pin"]),
  prune: (s) => select(s, ["pin"], { prune: true }),
  mini: (s) => mini.partial(s),
};
const endings = [
  (s) => s,
  (s) => s.refine(() => true),
  (s) => s.nullish().readonly(),
  (s) => s.transform((value) => value),
  (s) => z.preprocess((value) => value, s),
  (s) => z.lazy(() => s.or(z.null())),
  (s) => s.and(other),
];
const text = z.string();
const accounts = [
  (meta) => z.object({ pin: text }).meta(meta),
  (meta) => z.object({ pin: text }).register(z.globalRegistry, meta),
  (meta) => z.object({ pin: text.meta(meta).min(1) }),
  (meta) => z.object({ pin: text.optional().meta(meta) }),
  (meta) => z.object({ pin: text.default("0").meta(meta).optional() }),
  (meta) => z.object({ pin: text.prefault("0").meta(meta) }),
  (meta) => z.object({ pin: text.check(z.meta(meta)) }),
];

test("a mark lasts through any chain of derivations, and none appears by itself", () => {
  const chains = fc.array(fc.constantFrom(...Object.keys(derivations)), { maxLength: 4 });
  const parts = [fc.constantFrom(...accounts), chains, fc.constantFrom(...endings)];
  fc.assert(
    fc.property(...parts, (account, chain, ending) => {
      const shown = (meta) =>
        preview(
          { pin: "hunter2" },
          ending(chain.reduce((s, name) => derivations[name](s), account(meta))),
        );
      expect(shown(secret)).not.toContain("hunter2");
      expect(shown({ title: "Plain" })).toContain("hunter2");
    }),
    { seed: 1, numRuns: 400 },
  );
});

test("a secret object's new fields are secret, and the object that it was made from is not", () => {
  const bank = z.object({ iban: text });
  const extended = bank.meta(secret).extend({ bic: text });
  expect(pinpoint(extended, { iban: 1, bic: "hunter2" })).not.toContain("hunter2");
  expect(preview({ iban: "DE89" }, bank.partial())).toBe('{ iban: "DE89" }');
  expect(preview({ iban: "DE89", more: "x" }, other.merge(bank.meta(secret)))).toBe(
    '{ iban: [secret], more: "x" }',
  );
});

test("a mark lasts on enums, tuples and the keys of records and maps", () => {
  const key = text.meta(secret);
  expect([
    preview("a", z.enum(["a", "b"]).meta(secret).exclude(["b"])),
    preview(["a"], z.tuple([text]).meta(secret).rest(text)),
    preview({ a: 1 }, z.record(key, z.int())),
    preview(new Map([["a", 1]]), z.map(key, z.int())),
  ]).toEqual(["[secret]", "[secret]", "{ [secret]: 1 }", "Map { [secret] => 1 }"]);
});

test("a mark changes neither parsing nor JSON Schema, also for a recursive object", () => {
  const treeWith = (meta) => {
    const tree = z
      .object({
        name: text.describe("Name").default("x"),
        get children() {
          return z.array(tree).optional();
        },
      })
      .meta(meta);
    return tree;
  };
  const [plain, marked] = [treeWith({}), treeWith(secret)];
  const value = { children: [{ name: "a", children: [] }] };
  expect(marked.parse(value)).toEqual(plain.parse(value));
  expect(select(marked).parse(value)).toEqual(value);
  expect(z.toJSONSchema(marked)).toEqual({ ...z.toJSONSchema(plain), ...secret });
});

test("select keeps the description of a wrapper that it drops", () => {
  const home = z.object({ zip: text.describe("Inner").optional().describe("Zip") });
  const person = z.object({
    age: z.int().default(1).describe("Age"),
    home: home.optional().describe("Home"),
  });
  const { properties } = z.toJSONSchema(select(person, ["home", { home: ["zip"] }]), {
    io: "input",
  });
  expect(properties).toMatchObject({
    age: { description: "Age" },
    home: { description: "Home", properties: { zip: { description: "Zip" } } },
  });
});

test("a field that is added to a secret object stays secret in another", () => {
  const bank = z.object({ iban: text, home: z.object({ zip: text }) }).meta(secret);
  const shapes = [
    bank.partial().extend({ pin: text }).shape,
    bank.merge(z.object({ pin: text })).shape,
    mini.extend(mini.object({}).register(z.globalRegistry, secret), { pin: text }).shape,
    bank.shape.home.extend({ pin: text }).shape,
  ];
  for (const shape of shapes) {
    expect(preview({ pin: "hunter2" }, z.object({ ...shape }))).toBe("{ pin: [secret] }");
  }
});

test("a mark lasts when a wrapper or a stage is taken off, and in a template literal", () => {
  const same = (value) => value;
  const derived = (meta) => [
    text.default("0").meta(meta).removeDefault(),
    text.optional().meta(meta).unwrap(),
    z.input(text.transform(same).meta(meta)),
    z.output(text.pipe(text).meta(meta)),
    z.invertCodec(z.codec(text, text, { decode: same, encode: same }).meta(meta)),
    z.templateLiteral(["hunter", text.meta(meta)]),
  ];
  const shown = (meta) => derived(meta).map((schema) => preview("hunter2", schema));
  expect(shown(secret)).toEqual(Array(6).fill("[secret]"));
  expect(shown({ title: "Plain" })).toEqual(Array(6).fill('"hunter2"'));
});
