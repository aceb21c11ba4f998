import { expect, test } from "vitest";
import { z } from "zod";
import { explain } from "./check-value.ts";
import { fieldKey } from "./field-names.ts";
import { fieldMessages, humanize } from "./humanize.ts";

const person = z.object({
  name: z.string().max(3),
  address: z.object({ street: z.string() }),
  tags: z.array(z.string().min(2)).min(3),
  code: z.string().length(2, "Two letters, please."),
});
const problems = explain(person, { name: "long", address: {}, tags: ["ok", "x"], code: "abc" });

test("messages come in the shape of the data", () => {
  expect(humanize(problems)).toEqual({
    name: ["Enter at most 3 characters."],
    address: { street: ["This field is required."] },
    tags: { "": ["Choose at least 3 items."], 1: ["Enter at least 2 characters."] },
    code: ["Two letters, please."],
  });
  expect(humanize([])).toEqual({});
});

test.each([
  [z.email(), "x", "Enter a valid email address."],
  [z.email(), "", "This field is required."],
  [z.int(), 1.5, "Enter a whole number."],
  [z.number(), "1,5", "Enter a number."],
  [z.number().positive(), 0, "Enter a number greater than 0."],
  [z.number().max(9), 10, "Enter 9 or less."],
  [z.date(), "soon", "Enter a valid date."],
  [z.date().min(new Date("2030-01-01")), new Date(0), "Enter a date on or after 2030-01-01."],
  [z.enum(["a"]), "b", 'Choose "a".'],
  [z.enum(["s", "m", "l"]), "xl", 'Choose one of the options: "s", "m" or "l".'],
  [z.array(z.int()), 1, "Enter a list."],
  [
    z.xor([z.int(), z.number()]),
    1,
    "This fits more than one of the options. It must fit exactly one.",
  ],
  [z.literal(true), false, "Tick this box to continue."],
  [z.string().regex(/^a$/), "b", "This is not in the right format."],
  [z.file(), undefined, "Choose a file."],
  [z.file().min(2_000_000), new File(["a"], "a"), "Choose a file of at least 2 MB."],
  [z.file().mime("image/png"), new File(["a"], "a"), "Choose a file of type image/png."],
  [z.string().refine(() => false), "a", "This is not valid."],
])("the standard message is for an end user (%#)", (schema, value, message) => {
  expect(humanize(explain(schema, value))).toEqual([message]);
});

test("a field's message wins over the schema's, and the schema's over a rule's", () => {
  const rules = {
    too_big: "No more than {maximum}.",
    required: (problem) => `Give ${problem.path.at(-1)}.`,
  };
  expect(fieldMessages(problems, { rules })).toMatchObject({
    name: "No more than 3.",
    "address.street": "Give street.",
    code: "Two letters, please.",
  });
  const fields = {
    code: "Bad code.",
    name: { required: "unused" },
    "tags.*": { too_small: "Short tag." },
  };
  expect(fieldMessages(problems, { rules, fields })).toMatchObject({
    name: "No more than 3.",
    code: "Bad code.",
    "tags.1": "Short tag.",
  });
});

test("the first language wanted that the app has is used", () => {
  const locales = { de: { rules: { required: "Pflichtfeld." }, fallback: z.locales.de() } };
  const street = (locale) => fieldMessages(problems, { locales, locale })["address.street"];
  expect(street("fr, de-AT;q=0.8, en;q=0.5")).toBe("Pflichtfeld.");
  expect(street("de;q=0.5, en-GB")).toBe("This field is required.");
  expect(street(["constructor", ";;,"])).toBe("This field is required.");
  expect(fieldMessages(problems, { locales, locale: "de" }).name).toMatch(/^Zu groß/);
});

test("a named refinement can be translated", () => {
  const even = z.int().refine((n) => n % 2 === 0, { error: "Not even.", params: { rule: "even" } });
  expect(
    humanize(explain(even, 1), { locale: "nl", locales: { nl: { rules: { even: "Oneven." } } } }),
  ).toEqual(["Oneven."]);
});

test("field messages are keyed as forms name their controls, whatever the key", () => {
  const listed = fieldMessages(explain(z.object({ tags: z.array(z.int()) }), { tags: [1, "x"] }));
  expect([listed[fieldKey("tags[]")], listed[fieldKey("tags[1]")]]).toEqual([
    "Enter a number.",
    "Enter a number.",
  ]);
  expect(listed.constructor).toBeUndefined();
  const odd = explain(z.strictObject({}), JSON.parse('{"__proto__": 1}'));
  expect([Object.keys(fieldMessages(odd)), Object.keys(humanize(odd))]).toEqual([
    ["__proto__"],
    ["__proto__"],
  ]);
  expect(
    fieldMessages(
      explain(
        z.object({}).refine(() => false, "No."),
        {},
      ),
    )[""],
  ).toBe("No.");
});
