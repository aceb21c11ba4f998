import * as z from "zod/v4/core";
import { isObject } from "./objects.ts";
import type { Problem } from "./problem.ts";
import { containing, type Schema } from "./structure.ts";
import { suggest } from "./suggest.ts";
import { distance, wrongType } from "./value-distance.ts";
import { defOf } from "./zod-internals.ts";

export type CheckResult<T> = { ok: true; value: T } | { ok: false; problems: Problem[] };

const mostProblems = 100;

/** A finished issue, with the mark that {@link markStandard} leaves. */
type Issue = z.$ZodIssue & { standard?: { raisedBy: unknown } };

/** Zod asks this for a message only when the schema has none, and copies what it adds into the finished issue. */
function markStandard(issue: z.$ZodRawIssue): undefined {
  Object.assign(issue, { standard: { raisedBy: issue.inst } });
}

function valueAt(whole: unknown, path: PropertyKey[], issue: Issue): unknown {
  let value = whole;
  for (const key of path) {
    if (value instanceof Set || typeof value !== "object" || value === null) return issue.input;
    value = value instanceof Map ? value.get(key) : Reflect.get(value, key);
  }
  return value instanceof Set ? issue.input : value;
}

function ruleOf(issue: Issue, value: unknown): string {
  if (issue.code === "custom")
    return typeof issue.params?.rule === "string" ? issue.params.rule : "custom";
  if (issue.code === "invalid_format") return issue.format;
  return value === undefined && issue.code !== "invalid_key" ? "required" : issue.code;
}

/** The issues of the one option of a union that the value was evidently meant to be. */
function meantOption(options: Issue[][]): Issue[] | undefined {
  const distances = options.map(distance);
  const least = Math.min(...distances);
  const index = distances.indexOf(least);
  return least < wrongType && index === distances.lastIndexOf(least) ? options[index] : undefined;
}

function* unknownKeys(
  issue: Issue & z.$ZodIssueUnrecognizedKeys,
  object: Problem,
): Generator<Problem> {
  const def = issue.standard && defOf(issue.standard.raisedBy as Schema);
  const given = isObject(issue.input) ? issue.input : {};
  const known = def?.type === "record" ? [...(def.keyType._zod.values ?? [])].map(String) : [];
  if (def?.type === "object") known.push(...Object.keys(def.shape));
  const unused = known.filter((key) => given[key] === undefined);
  for (const key of issue.keys) {
    const suggestion = suggest(key, unused);
    const hint = suggestion === undefined ? "" : ` Did you mean ${JSON.stringify(suggestion)}?`;
    yield {
      ...object,
      path: [...object.path, key],
      value: given[key],
      rule: "unknown_key",
      message: object.custom ? object.message : `Unknown key ${JSON.stringify(key)}.${hint}`,
      params: { code: issue.code, keys: [key], suggestion },
    };
  }
}

function* problemsOf(issue: Issue, whole: unknown, prefix: PropertyKey[]): Generator<Problem> {
  const { path: below, message, standard, input: _, ...params } = issue;
  const path = [...prefix, ...below];
  const meant = issue.code === "invalid_union" && standard ? meantOption(issue.errors) : undefined;
  const nested = issue.code === "invalid_element" ? issue.issues : meant;
  if (nested) {
    for (const inner of nested) yield* problemsOf(inner, whole, path);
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
  if (issue.code === "unrecognized_keys") yield* unknownKeys(issue, problem);
  else yield problem;
}

type Context = z.ParseContextInternal;

function outcome<T>(
  { value, issues }: z.ParsePayload,
  whole: unknown,
  context: Context,
): CheckResult<T> {
  if (issues.length === 0) return { ok: true, value: value as T };
  const problems: Problem[] = [];
  for (const issue of issues) {
    for (const problem of problemsOf(z.util.finalizeIssue(issue, context, z.config()), whole, [])) {
      if (problems.push(problem) === mostProblems) return { ok: false, problems };
    }
  }
  return { ok: false, problems };
}

/** Zod runs out of stack on a value that is very deep, or has some 100,000 bad parts. That is the value's fault. */
function overflowed(error: unknown, whole: unknown): CheckResult<never> {
  if (!(error instanceof RangeError && error.message.includes("call stack"))) throw error;
  const message = "Too deeply nested, or too many bad parts, to check";
  const problem = {
    path: [],
    value: whole,
    whole,
    rule: "too_complex",
    message,
    custom: false,
    params: {},
  };
  return { ok: false, problems: [problem] };
}

function run<T>(schema: Schema, whole: unknown, async: boolean, direction?: "backward") {
  const context: Context = { async, direction, error: markStandard, reportInput: true };
  try {
    const result = schema._zod.run({ value: whole, issues: [] }, context);
    if (!(result instanceof Promise)) return outcome<T>(result, whole, context);
    if (!async) throw new z.$ZodAsyncError();
    return result.then(
      (settled) => outcome<T>(settled, whole, context),
      (error) => overflowed(error, whole),
    );
  } catch (error) {
    return overflowed(error, whole);
  }
}

/** Parses a value: the result, or what is wrong with it. A schema with async rules needs {@link checkValueAsync}. */
export function checkValue<S extends Schema>(schema: S, whole: unknown): CheckResult<z.output<S>> {
  return run(schema, whole, false) as CheckResult<z.output<S>>;
}

/** Whether a schema holds code of the app's own, which may be async. */
export const mayWait = containing(
  (def) =>
    ["custom", "transform", "promise"].includes(def.type) ||
    "reverseTransform" in def ||
    (def.checks ?? []).some((rule) =>
      ["custom", "property", "properties"].includes(rule._zod.def.check),
    ),
);

/** {@link checkValue} for any schema. The answer is a promise only if an async rule or a `.transform()` ran. */
export function checkValueAsync<S extends Schema>(
  schema: S,
  whole: unknown,
): CheckResult<z.output<S>> | Promise<CheckResult<z.output<S>>> {
  // Zod's compiled object parser, several times faster, is used only when told that nothing will wait.
  return run(schema, whole, mayWait(schema));
}

/** {@link checkValueAsync} for a value on the decoded side of the schema's codecs. The result is on the encoded side. */
export const checkDecoded = (
  schema: Schema,
  whole: unknown,
): CheckResult<unknown> | Promise<CheckResult<unknown>> =>
  run(schema, whole, mayWait(schema), "backward");

/**
 * What is wrong with a value: at most 100 problems, and none if it is valid.
 *
 * @example explain(z.object({ age: z.int() }), { age: "x" }); // [{ path: ["age"], value: "x", rule: "invalid_type", … }]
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
