import { expect, test } from "vitest";
import { checkForMissedName, MissedName } from "./missed-name.ts";

const plan = {
  migration: { name: "0002_fill", missedNames: [] },
  found: { post: { formerNames: [], columns: { title: { formerNames: ["heading"] } } } },
};
function failureOf(code, message) {
  return new Error(message, { cause: Object.assign(new Error(message), { code }) });
}

test("a former name is found in Postgres's error, whatever its language", () => {
  const text = "Spalte »heading« existiert nicht";
  expect(() => checkForMissedName(plan, failureOf("42703", text))).toThrow(MissedName);
  expect(() => checkForMissedName(plan, failureOf("22P02", text))).not.toThrow();
});
