import { expect, test } from "vitest";
import { z } from "zod";
import { checkValue, explain } from "./check-value.ts";
import { fromWire } from "./wire.ts";

const day = new Date("2030-01-01T00:00Z");
const iso = day.toISOString();
let calls = 0;
const counted = z.preprocess((value) => {
  calls++;
  return value;
}, z.unknown());
const event = (type) => z.object({ type: z.literal(type), at: z.date(), note: counted });
const either = z.union([event("a"), event("b")]);
const callsToRead = (schema, json) => {
  calls = 0;
  fromWire(schema, json);
  return calls;
};

test("no option is checked where only one has the value's kind and tag", () => {
  const json = { type: "b", at: iso, note: "" };
  expect(callsToRead(either.or(z.null()), json)).toBe(0);
  expect(fromWire(either, json).at).toEqual(day);
});

test("reading stops after 100 misfits, also across lists, and each is reported as it is", () => {
  const lists = z.array(z.array(either));
  const json = Array.from({ length: 30 }, () =>
    Array.from({ length: 30 }, () => ({ type: "c", at: iso, note: "" })),
  );
  expect(callsToRead(lists, json)).toBe(200);
  const problems = explain(lists, fromWire(lists, json));
  expect(problems.map(({ path }) => path.at(-1))).toEqual(Array(100).fill("type"));
});

test.each([
  ["a catch", either.catch(0), {}],
  ["a nullable", either.nullable(), null],
  ["an optional", either.optional(), null],
  ["a preprocess", z.preprocess(() => ({ type: "a", at: day, note: "" }), either), {}],
  ["a loose record", z.looseRecord(z.email(), either), { other: {} }],
  ["another option", z.union([z.array(either), z.array(z.object({}))]), [{}]],
])("misfits that %s forgives do not stop the reading", (_, item, forgiven) => {
  const schema = z.object({ items: z.array(item), last: either });
  const items = Array.from({ length: 150 }, () => structuredClone(forgiven));
  const json = { items, last: { type: "b", at: iso, note: "" } };
  expect(checkValue(schema, fromWire(schema, json)).value.last.at).toEqual(day);
});

test("a deep value is not checked again at each level", () => {
  const option = (key) =>
    z.object({ next: z.lazy(() => node).optional(), [key]: z.date().optional(), note: counted });
  const node = z.union([option("from"), option("to")]);
  let json = { note: "" };
  for (let level = 1; level < 30; level++) json = { next: json, note: "" };
  expect(callsToRead(node, json)).toBeLessThanOrEqual(2 * 30);
});
