import { BothyError } from "../../schema/error.ts";
import { malformedBody } from "./body-errors.ts";

function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  if (levels === 0) return true;
  if (Array.isArray(value)) return value.some((item) => isDeeperThan(item, levels - 1));
  // A megabyte can hold 340,000 objects, and `Object.values` would make an array for each.
  for (const key in value) {
    if (isDeeperThan((value as Record<string, unknown>)[key], levels - 1)) return true;
  }
  return false;
}

function hasMoreOpeningBracketsThan(text: string, limit: number): boolean {
  let count = 0;
  for (const bracket of ["{", "["]) {
    for (let index = text.indexOf(bracket); index >= 0; index = text.indexOf(bracket, index + 1)) {
      count++;
      if (count > limit) return true;
    }
  }
  return false;
}

/** Parses JSON from a client. The depth is bounded because schemas and `JSON.stringify` recurse. */
export function parseJson(text: string, maxDepth: number): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw malformedBody(`This is not valid JSON: ${(error as Error).message}`, error);
  }

  // Each level takes a bracket, and counting brackets is quicker than walking the value.
  if (hasMoreOpeningBracketsThan(text, maxDepth) && isDeeperThan(value, maxDepth)) {
    const message = `The JSON is nested more than ${maxDepth} levels deep.`;
    throw new BothyError("E_JSON_TOO_DEEP", message, { status: 400 });
  }
  return value;
}
