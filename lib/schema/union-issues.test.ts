import { expect, test } from "vitest";
import { z } from "zod";
import { explain } from "./check-value.ts";
import { humanize } from "./humanize.ts";

const circle = z.object({ kind: z.literal("circle"), radius: z.number() });
const box = z.object({ kind: z.literal("box"), width: z.number() });

test.each([
  [z.union([z.int(), z.string()]), true, "number or string", "Enter a number or text."],
  [
    z.int().or(z.string()).or(z.null()),
    [],
    "number, string or null",
    "Enter a number, text or nothing.",
  ],
  [z.union([z.literal("auto"), z.number()]), "x", 'number or "auto"', 'Enter a number or "auto".'],
  [
    z.union([z.literal(1), z.enum(["a", "b"])]),
    2,
    '1, "a" or "b"',
    'Choose one of the options: 1, "a" or "b".',
  ],
  [
    z.union([z.email(), z.uuid()]),
    "x",
    "email or uuid",
    "Enter a valid email address or a valid uuid.",
  ],
  [
    z.union([circle, box, z.array(box)]),
    1,
    "object or array",
    "Enter a group of fields or a list.",
  ],
])("a union says what it takes (%#)", (schema, value, forDeveloper, forUser) => {
  const problems = explain(schema, value);
  expect(problems).toMatchObject([
    { rule: "invalid_union", message: `Invalid input: expected ${forDeveloper}` },
  ]);
  expect(humanize(problems)).toEqual([forUser]);
});

const kinds = ['Choose one of the options: "circle" or "box".'];
const card = z.object({
  kind: z.literal("card"),
  brand: z.enum(["visa", "amex"]),
  number: z.string(),
});
const tagged = z.discriminatedUnion("kind", [circle, box]);
const brands = ['Choose one of the options: "visa" or "amex".'];
const required = ["This field is required."];

test.each([
  [[z.object({ a: z.string() }), z.object({ a: z.int(), b: z.int() })], { a: 1 }, { b: required }],
  [[z.object({ a: z.int() }), z.object({ b: z.int() })], {}, { a: required }],
  [
    [z.object({ a: z.int() }), z.object({ a: z.string() })],
    { a: [] },
    { a: ["Enter a number or text."] },
  ],
  [[circle, box], { kind: "star", width: 1 }, { kind: kinds }],
  [[z.int().or(z.null()), box], { kind: "box" }, { width: required }],
  [[z.string().max(1), z.string().min(5)], "abc", ["Enter at most 1 character."]],
  [[box, card], { kind: "card", brand: "diners" }, { brand: brands, number: required }],
  [[circle.or(box), card], { kind: "card", brand: "x" }, { brand: brands, number: required }],
  [[tagged, card], { kind: "card", brand: "x" }, { brand: brands, number: required }],
  [
    [z.object({ email: z.email() }), card.omit({ kind: true })],
    { brand: "diners", number: "1" },
    { brand: brands },
  ],
  [
    [tagged, card],
    { kind: "star" },
    { kind: ['Choose one of the options: "circle", "box" or "card".'] },
  ],
  [
    [z.string().length(2), z.string().length(3)],
    "abcd",
    ["Enter text of 2 characters or text of 3 characters."],
  ],
  [
    [z.templateLiteral([z.number(), "px"]), z.literal("auto")],
    "x",
    ['Enter text like "…px" or "auto".'],
  ],
])("a union points into its nearest option (%#)", (options, value, messages) => {
  expect(humanize(explain(z.union(options), value))).toEqual(messages);
});

test("the option with the right tag is meant, however many faults it has", () => {
  const path = z.object({ kind: z.literal("path"), points: z.array(z.int()) });
  const problems = explain(z.union([circle, path]), { kind: "path", points: Array(150).fill("") });
  expect(problems.map(({ path }) => path[0])).toEqual(Array(100).fill("points"));
});

test("text in the wrong format keeps its rule, and is told of the other options", () => {
  const told = (id) => explain(z.object({ id }), { id: "x" });
  expect(told(z.uuid().or(z.int()))).toMatchObject([
    { rule: "uuid", message: "Invalid input: expected uuid or number" },
  ]);
  expect(humanize(told(z.uuid().or(z.literal("me"))))).toEqual({
    id: ['Enter a valid uuid or "me".'],
  });
  expect(humanize(told(z.email().or(z.literal(""))))).toEqual({
    id: ["Enter a valid email address."],
  });
});

test("an unknown tag lists the tags, and a long enum only its first options", () => {
  const shape = z.discriminatedUnion("kind", [circle, box]);
  expect(humanize(explain(shape, { kind: "star" }))).toEqual({ kind: kinds });
  const many = z.enum(Array.from({ length: 250 }, (_, index) => `c${index}`));
  expect(humanize(explain(many, "x"))[0]).toMatch(/: "c0", .*"c19" or one of 230 others\.$/);
});

test("a union's own message stands, and so does one for its rule", () => {
  const options = [z.int(), z.string()];
  expect(humanize(explain(z.union(options, "Neither."), true))).toEqual(["Neither."]);
  const messages = { rules: { invalid_union: "No." } };
  expect(humanize(explain(z.union(options), true), messages)).toEqual(["No."]);
});

test("the issues inside a problem are plain data", () => {
  const [{ params }] = explain(z.union([z.int(), z.string()]), true);
  expect(params.errors[1]).toEqual([
    { code: "invalid_type", expected: "string", path: [], message: expect.any(String) },
  ]);
  const [ofKey] = explain(z.record(z.email(), z.int()), { x: 1 });
  expect(Object.keys(ofKey.params.issues[0])).not.toContain("standard");
});
