// Measures how far a value is from fitting a schema, to tell which option of a union was meant.

import { runBounded } from "./bounded-schema.ts";
import { isGaveUpIssue } from "./issue-budget.ts";
import type { Schema } from "./structure.ts";

/** The distance of a value that is not even of the right type. */
export const wrongTypeDistance = 1e9;
/** The least distance of a value with more issues than a check gathers. */
export const gaveUpDistance = 1e6;
/** A wrong literal usually marks another option of a union, so it outweighs many other issues. */
const wrongLiteralDistance = 100;

/** The distance that a value's issues add up to. Most issues count as 1. */
export function distanceOfIssues(
  issues: readonly { code?: string; path?: PropertyKey[] }[],
): number {
  // How many issues a check had when it gave up says nothing about the value.
  const gaveUp = issues.some(isGaveUpIssue);
  let sum = gaveUp ? gaveUpDistance : 0;
  for (const { code, path } of issues) {
    if (!path?.length && (code === "invalid_type" || code === "invalid_value")) {
      return wrongTypeDistance;
    }
    if (code === "invalid_value") sum += wrongLiteralDistance;
    else if (!gaveUp) sum++;
  }
  return sum;
}

/** How far a value is from a schema, where 0 fits. Async rules count as met, unawaited. */
export function distanceFrom(schema: Schema, value: unknown): number {
  try {
    const result = runBounded(schema, value, {});
    if (!(result instanceof Promise)) return distanceOfIssues(result.issues);
    result.catch(() => {});
  } catch {
    // An async transform, or a rule that throws. The real check runs it again and reports it.
  }
  return 0;
}

/** What a value becomes under one option of a union, and how far that is from the option. */
export type OptionAttempt = [value: unknown, distance: number];

/** Tries each option of a union. Returns the value of the first that fits, else of the closest. */
export function byClosestOption(
  options: readonly Schema[],
  attempt: (option: Schema) => OptionAttempt,
): unknown {
  let closestValue: unknown;
  let leastDistance = Infinity;
  for (const option of options) {
    const [value, distance] = attempt(option);
    if (distance === 0) return value;
    if (distance < leastDistance) {
      closestValue = value;
      leastDistance = distance;
    }
  }
  return closestValue;
}

type TryOptions = (value: unknown) => unknown;

/** What each {@link oncePerValue} function has returned, for as long as the outermost one runs. */
let remembered: Map<TryOptions, Map<object, unknown>> | undefined;
let isTranslating = false;

/**
 * Wraps a function that tries each option of a union. The options of a recursive union each lead
 * to the same parts of the value, which would double the work at every level.
 */
export function oncePerValue(translate: TryOptions): TryOptions {
  return (value) => {
    if (typeof value !== "object" || value === null) return translate(value);
    if (isTranslating) {
      remembered ??= new Map();
      const results = remembered.get(translate) ?? new Map<object, unknown>();
      remembered.set(translate, results);
      if (!results.has(value)) results.set(value, translate(value));
      return results.get(value);
    }

    isTranslating = true;
    try {
      return translate(value);
    } finally {
      isTranslating = false;
      remembered = undefined;
    }
  };
}
