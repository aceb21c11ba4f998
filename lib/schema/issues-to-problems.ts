// Turns the issues that Zod reports into problems. An issue may hold others, as that of a union
// does, or name several unknown keys; a problem is about one part of the value.

import type * as z from "zod/v4/core";
import { isGaveUpIssue } from "./issue-budget.ts";
import { isObject } from "./objects.ts";
import { type Problem, shortKey } from "./problem.ts";
import type { Schema } from "./structure.ts";
import { suggest } from "./suggest.ts";
import { explainUnion } from "./union-issues.ts";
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
    const message = `Unknown key ${JSON.stringify(shortKey(key))}.${hint}`;
    yield {
      ...ofObject,
      path: [...ofObject.path, key],
      value: object[key],
      rule: "unknown_key",
      message: ofObject.custom ? ofObject.message : message,
      params: { code: issue.code, keys: [key], suggestion },
    };
  }
}

/** A recursive union's issues share their parts, and written out in full would have no end. */
const mostInnerLevels = 2;

/** An issue's own facts as plain data, without the schemas and values of those that it holds. */
function factsOf(issue: WordedIssue, levels: number): Record<string, unknown> {
  const { path: _path, message: _message, standard: _standard, input: _input, ...facts } = issue;
  const plain = (issues: WordedIssue[]): object[] =>
    issues
      .filter((inner) => levels > 0 && !isGaveUpIssue(inner))
      .map((inner) => ({
        ...factsOf(inner, levels - 1),
        path: inner.path,
        message: inner.message,
      }));

  if (issue.code === "invalid_union") return { ...facts, errors: issue.errors?.map(plain) };
  if (issue.code === "invalid_key") return { ...facts, issues: plain(issue.issues ?? []) };
  return facts;
}

/** The problems in one issue. `prefix` is the path of the issue that holds this one, if any. */
export function* problemsOf(
  issue: WordedIssue,
  whole: unknown,
  prefix: PropertyKey[],
): Generator<Problem> {
  if (isGaveUpIssue(issue)) return;
  const path = [...prefix, ...issue.path];

  const innerIssues = issue.code === "invalid_element" ? issue.issues : explainUnion(issue);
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
    message: issue.message,
    custom: !issue.standard,
    params: factsOf(issue, mostInnerLevels),
  };
  if (issue.code === "unrecognized_keys") yield* unknownKeyProblems(issue, problem);
  else yield problem;
}
