import { expect, test } from "vitest";
import { rule } from "../db/rules/rule.ts";
import { member, memo, note, noteRule, team, user } from "../db/rules/rules.fixture.ts";
import { newSystem } from "../start.ts";
import { ruleRows } from "./rules.ts";

test("each document is listed with what governs it, and those with no rule come last", () => {
  const features = [
    { name: "notes", rules: [noteRule] },
    {
      name: "teams",
      rules: [rule(team, { read: true, write: true, delete: false }), rule(user, {})],
    },
  ];
  const sys = newSystem({ schema: { user, team, member, note, memo }, features });
  expect(ruleRows(sys).map((row) => Object.values(row).join("|"))).toEqual([
    "note|condition|function|write: function|write: function|write: function|notes (features[0])",
    "team|refused|all rows|write: all rows|write: all rows|refused|teams (features[1])",
    "user|refused|refused|refused|refused|refused|teams (features[1])",
    "member|no rule|no rule|no rule|no rule|no rule|",
    "memo|no rule|no rule|no rule|no rule|no rule|",
  ]);
});
