// Measures how far a value is from fitting a schema, to tell which option of a union was meant.

import type { Schema } from "./structure.ts";
import { runSchema } from "./zod-internals.ts";

/** The distance of a value that is not even of the right type. */
export const wrongTypeDistance = 1e9;
/** A wrong literal usually marks another option of a union, so it outweighs many other issues. */
const wrongLiteralDistance = 100;

/** The distance that a value's issues add up to. Most issues count as 1. */
export function distanceOfIssues(
  issues: readonly { code?: string; path?: PropertyKey[] }[],
): number {
  let sum = 0;
  for (const { code, path } of issues) {
    if (!path?.length && (code === "invalid_type" || code === "invalid_value")) {
      return wrongTypeDistance;
    }
    sum += code === "invalid_value" ? wrongLiteralDistance : 1;
  }
  return sum;
}

/** How far a value is from a schema, where 0 fits. Async rules count as met, unawaited. */
export function distanceFrom(schema: Schema, value: unknown): number {
  try {
    const result = runSchema(schema, value, {});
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
