import { expect, test } from "vitest";
import { newSystem } from "../../start.ts";
import { asUser } from "./restrict.ts";
import { rule } from "./rule.ts";
import { member, note, noteRule } from "./rules.fixture.ts";

const start = (...lists) =>
  newSystem({ schema: { note }, features: lists.map((rules) => ({ name: "notes", rules })) });

test("a mistake in a feature's rules stops the start, and says where it is", () => {
  expect(() => start([noteRule], [rule(note, {})])).toThrow(
    "Feature notes (features[1]): rules[0] is for note, which has a rule in notes (features[0]).",
  );
  expect(() => start([rule(member, {})])).toThrow("member, which is not exported from src/schema");
  expect(() => start([{ read: true }])).toThrow("rules[0] must be made by rule(");
  expect(() => start([noteRule, undefined])).toThrow("rules[1] must be made by rule(");
  expect(() => start(noteRule)).toThrow('"rules" must be of type list');
});

test("a misspelt part is an error, since it would refuse in silence", () => {
  expect(() => rule(note, { raed: true })).toThrow('Did you mean "read"?');
  expect(() => rule(note, () => true)).toThrow("rule(note): expected an object");
});

test("asUser takes a user, and not an id", () => {
  expect(() => asUser({}, "ann")).toThrow("asUser takes a user's document");
});
