// Parses a value by a schema, and returns the result or the problems. Requests, writes, jobs and
// settings are all checked here; `explain` is the public form.

import * as z from "zod/v4/core";
import { runBounded } from "./bounded-schema.ts";
import { mostProblems } from "./issue-budget.ts";
import { problemsOf } from "./issues-to-problems.ts";
import type { MaybePromise } from "./maybe-promise.ts";
import type { Problem } from "./problem.ts";
import { containing, type Schema } from "./structure.ts";
import { withOtherOptions } from "./union-issues.ts";
import {
  checksOf,
  markStandardMessage,
  type RunOptions,
  type RunResult,
  wordIssue,
} from "./zod-internals.ts";

/** The parsed value, or what is wrong with the input. */
export type CheckResult<T> = { ok: true; value: T } | { ok: false; problems: Problem[] };

/** Returns the issue with a value that stands where an attachment belongs, if there is one. */
export type FileJudge = (value: unknown) => Partial<z.$ZodIssue> | undefined;

/** Each attachment asks `judgeFile`, which only a check of a client's input has. */
export type ClientRunOptions = RunOptions & { judgeFile?: FileJudge };

function toCheckResult<T>(
  { value, issues }: RunResult,
  schema: Schema,
  whole: unknown,
  options: RunOptions,
  most: number,
): CheckResult<T> {
  if (issues.length === 0) return { ok: true, value: value as T };

  const problems: Problem[] = [];
  for (const issue of issues) {
    for (const problem of problemsOf(wordIssue(issue, options), whole, [])) {
      problems.push(withOtherOptions(problem, schema));
      if (problems.length === most) return { ok: false, problems };
    }
  }
  return { ok: false, problems };
}

/**
 * Zod runs out of stack on a value that is very deep, or in which one refinement finds some 100,000
 * faults. That is the value's fault, so it becomes a problem. Any other error is thrown again.
 */
function fromStackOverflow(error: unknown, whole: unknown): CheckResult<never> {
  if (!(error instanceof RangeError && error.message.includes("call stack"))) throw error;
  const problem = {
    path: [],
    value: whole,
    whole,
    rule: "too_complex",
    message: "Too deeply nested, or too many bad parts, to check",
    custom: false,
    params: {},
  };
  return { ok: false, problems: [problem] };
}

function runCheck<T>(
  schema: Schema,
  whole: unknown,
  async: boolean,
  direction?: "backward",
  most: number = mostProblems,
  judgeFile?: FileJudge,
): MaybePromise<CheckResult<T>> {
  const error = markStandardMessage;
  const options: ClientRunOptions = { async, direction, error, reportInput: true, judgeFile };
  try {
    const result = runBounded(schema, whole, options, most);
    if (!(result instanceof Promise)) return toCheckResult<T>(result, schema, whole, options, most);
    if (!async) throw new z.$ZodAsyncError();
    return result.then(
      (settled) => toCheckResult<T>(settled, schema, whole, options, most),
      (error) => fromStackOverflow(error, whole),
    );
  } catch (error) {
    return fromStackOverflow(error, whole);
  }
}

/**
 * Parses a value, and looks for no more than `most` problems. A schema with async rules needs
 * {@link checkValueAsync}.
 */
export function checkValue<S extends Schema>(
  schema: S,
  whole: unknown,
  most: number = mostProblems,
): CheckResult<z.output<S>> {
  return runCheck(schema, whole, false, undefined, most) as CheckResult<z.output<S>>;
}

/** Whether a schema holds code of the app's own, which may be async. */
export const mayBeAsync = containing(
  (def) =>
    ["custom", "transform", "promise"].includes(def.type) ||
    "reverseTransform" in def ||
    checksOf(def).some((rule) => ["custom", "property", "properties"].includes(rule.check)),
);

/** {@link checkValue} for any schema. Returns a promise only if an async rule or transform ran. */
export function checkValueAsync<S extends Schema>(
  schema: S,
  whole: unknown,
  judgeFile?: FileJudge,
): MaybePromise<CheckResult<z.output<S>>> {
  // Zod uses its generated object parser, several times faster, only if told that nothing waits.
  return runCheck(schema, whole, mayBeAsync(schema), undefined, mostProblems, judgeFile);
}

/**
 * {@link checkValueAsync} for a value on the decoded side of the schema's codecs. The result is on
 * the encoded side.
 */
export const checkDecoded = (schema: Schema, whole: unknown): MaybePromise<CheckResult<unknown>> =>
  runCheck(schema, whole, mayBeAsync(schema), "backward");

/**
 * What is wrong with a value: at most 100 problems, and none if it is valid.
 *
 * @example
 * explain(z.object({ age: z.int() }), { age: "x" });
 * // [{ path: ["age"], value: "x", rule: "invalid_type", … }]
 */
export function explain(schema: Schema, value: unknown): Problem[] {
  const result = checkValue(schema, value);
  return result.ok ? [] : result.problems;
}

/** {@link explain} for a schema with async refinements. */
export async function explainAsync(schema: Schema, value: unknown): Promise<Problem[]> {
  const result = await checkValueAsync(schema, value);
  return result.ok ? [] : result.problems;
}
