// Turns the issues that Zod reports into problems. An issue may hold others, as that of a union
// does, or name several unknown keys; a problem is about one part of the value.

import type * as z from "zod/v4/core";
import { isObject } from "./objects.ts";
import type { Problem } from "./problem.ts";
import type { Schema } from "./structure.ts";
import { suggest } from "./suggest.ts";
import { distanceOfIssues, wrongTypeDistance } from "./value-distance.ts";
import { type Def, defOf, listedValuesOf, type WordedIssue } from "./zod-internals.ts";

/** The bad part of a value. Where the path cannot be followed, as into a set, the issue has it. */
function valueAt(whole: unknown, path: PropertyKey[], issue: WordedIssue): unknown {
  let value = whole;
  for (const key of path) {
    if (value instanceof Set || typeof value !== "object" || value === null) return issue.input;
    value = value instanceof Map ? value.get(key) : Reflect.get(value, key);
  }
  return value instanceof Set ? issue.input : value;
}

function ruleOf(issue: WordedIssue, value: unknown): string {
  if (issue.code === "custom") {
    return typeof issue.params?.rule === "string" ? issue.params.rule : "custom";
  }
  if (issue.code === "invalid_format") return issue.format;
  return value === undefined && issue.code !== "invalid_key" ? "required" : issue.code;
}

/** The issues of the one option of a union that the value was evidently meant to be, if any. */
function issuesOfMeantOption(issuesByOption: WordedIssue[][]): WordedIssue[] | undefined {
  const distances = issuesByOption.map(distanceOfIssues);
  const least = Math.min(...distances);
  const index = distances.indexOf(least);
  const isEvident = least < wrongTypeDistance && index === distances.lastIndexOf(least);
  return isEvident ? issuesByOption[index] : undefined;
}

/** The keys that an object or a record schema names. */
function keysOf(def: Def): string[] {
  if (def.type === "object") return Object.keys(def.shape);
  return def.type === "record" ? [...(listedValuesOf(def.keyType) ?? [])].map(String) : [];
}

/** One problem for each unknown key of an object, with the key that may have been meant. */
function* unknownKeyProblems(
  issue: WordedIssue & z.$ZodIssueUnrecognizedKeys,
  ofObject: Problem,
): Generator<Problem> {
  const def = issue.standard && defOf(issue.standard.raisedBy as Schema);
  const object = isObject(issue.input) ? issue.input : {};
  const unusedKeys = (def ? keysOf(def) : []).filter((key) => object[key] === undefined);

  for (const key of issue.keys) {
    const suggestion = suggest(key, unusedKeys);
    const hint = suggestion === undefined ? "" : ` Did you mean ${JSON.stringify(suggestion)}?`;
    yield {
      ...ofObject,
      path: [...ofObject.path, key],
      value: object[key],
      rule: "unknown_key",
      message: ofObject.custom ? ofObject.message : `Unknown key ${JSON.stringify(key)}.${hint}`,
      params: { code: issue.code, keys: [key], suggestion },
    };
  }
}

/** The problems in one issue. `prefix` is the path of the issue that holds this one, if any. */
export function* problemsOf(
  issue: WordedIssue,
  whole: unknown,
  prefix: PropertyKey[],
): Generator<Problem> {
  const { path: relativePath, message, standard, input: _, ...params } = issue;
  const path = [...prefix, ...relativePath];

  // A union with a message of its own is reported whole, so that the message is seen.
  const ofMeantOption =
    issue.code === "invalid_union" && standard ? issuesOfMeantOption(issue.errors) : undefined;
  const innerIssues = issue.code === "invalid_element" ? issue.issues : ofMeantOption;
  if (innerIssues) {
    for (const inner of innerIssues) yield* problemsOf(inner, whole, path);
    return;
  }

  const value = valueAt(whole, path, issue);
  const problem = {
    path,
    value,
    whole,
    rule: ruleOf(issue, value),
    message,
    custom: !standard,
    params,
  };
  if (issue.code === "unrecognized_keys") yield* unknownKeyProblems(issue, problem);
  else yield problem;
}
