// Runs an intersection with the same outcome as Zod does. Zod looks each key of one side up in a
// list of the other's, which for a megabyte of keys takes minutes.

import type * as z from "zod/v4/core";
import type { Schema } from "./structure.ts";
import { isAborted, isMergedByKey, type Run, type RunResult, runSchema } from "./zod-internals.ts";

/** The keys that an issue says are not this side's. The other side may take them. */
function refusedKeysIn(issue: z.$ZodRawIssue): string[] | undefined {
  const { path = [] } = issue;
  if (issue.code === "unrecognized_keys" && path.length === 0) return issue.keys;
  const isOfRecord = issue.code === "invalid_key" && issue.origin === "record";
  return isOfRecord && path.length === 1 ? [String(path[0])] : undefined;
}

/** The issues of both sides. A key is at fault only if both refuse it. */
function jointIssues(left: RunResult, right: RunResult): z.$ZodRawIssue[] {
  const all = [...left.issues, ...right.issues];
  const joint = all.filter((issue) => !refusedKeysIn(issue));
  const keysOf = (side: RunResult): Set<string> =>
    new Set(side.issues.flatMap((issue) => refusedKeysIn(issue) ?? []));
  const refusedByRight = keysOf(right);
  const unreported = new Set([...keysOf(left)].filter((key) => refusedByRight.has(key)));

  const aboutKeys = all.filter(refusedKeysIn);
  const unrecognized = aboutKeys.find((issue) => issue.code === "unrecognized_keys");
  const keys = unrecognized?.keys.filter((key) => unreported.delete(key)) ?? [];
  if (unrecognized && keys.length > 0) joint.push({ ...unrecognized, keys });
  for (const issue of aboutKeys) {
    if (issue.code === "invalid_key" && unreported.delete(String(issue.path?.[0]))) {
      joint.push(issue);
    }
  }
  return joint;
}

/** The value that has the parts of both, or the path at which the two differ. */
type Merged = { value: unknown } | { clashAt: PropertyKey[] };

function merge(left: unknown, right: unknown): Merged {
  if (left === right) return { value: left };
  if (left instanceof Date && right instanceof Date && +left === +right) return { value: left };

  if (Array.isArray(left) && Array.isArray(right) && left.length === right.length) {
    return mergeParts([], left, right, left.keys());
  }
  if (!isMergedByKey(left) || !isMergedByKey(right)) return { clashAt: [] };
  const { ["__proto__"]: _, ...both } = { ...left, ...right };
  const isShared = (key: string): boolean => key !== "__proto__" && Object.hasOwn(right, key);
  return mergeParts(both, left, right, Object.keys(left).filter(isShared));
}

function mergeParts(
  into: object,
  left: object,
  right: object,
  keys: Iterable<PropertyKey>,
): Merged {
  for (const key of keys) {
    const part = merge(Reflect.get(left, key), Reflect.get(right, key));
    if ("clashAt" in part) return { clashAt: [key, ...part.clashAt] };
    Reflect.set(into, key, part.value);
  }
  return { value: into };
}

function join(soFar: RunResult, left: RunResult, right: RunResult): RunResult {
  if (left.issues.length > 0 || right.issues.length > 0) {
    for (const issue of jointIssues(left, right)) soFar.issues.push(issue);
  }
  const merged = merge(left.value, right.value);
  if ("value" in merged) soFar.value = merged.value;
  else if (!isAborted(soFar)) {
    throw new Error(`Unmergable intersection. Error path: ${JSON.stringify(merged.clashAt)}`);
  }
  return soFar;
}

/**
 * The parser for the intersection of two schemas. In a recursive schema the right side waits for
 * the left, or it would take a part that the left is still checking for a cycle, and accept it.
 */
export function intersectionParser(left: Schema, right: Schema, isRecursive: boolean): Run {
  return (soFar, options) => {
    const ofLeft = runSchema(left, soFar.value, options);
    const ofRight =
      isRecursive && ofLeft instanceof Promise
        ? ofLeft.then(() => runSchema(right, soFar.value, options))
        : runSchema(right, soFar.value, options);
    if (ofLeft instanceof Promise || ofRight instanceof Promise) {
      return Promise.all([ofLeft, ofRight]).then((sides) => join(soFar, ...sides));
    }
    return join(soFar, ofLeft, ofRight);
  };
}
