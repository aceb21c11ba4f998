// Works out how deep a schema's simplest value is, so that the generator of test data can find the
// way out of a recursive schema, and can tell when there is none.

import { perSchema, type Schema, wrapped } from "../schema/structure.ts";
import { defOf, isOptionalInInput } from "../schema/zod-internals.ts";
import { examplesOf, lengthsOf } from "./generate-rules.ts";

/** A schema with no value within this many levels is taken to have none. */
const mostLevels = 60;

const answersByDepth = perSchema(() => new Map<number, boolean>());

/** Whether a schema has a value at most `depth` schemas deep. */
function hasValueWithin(schema: Schema, depth: number): boolean {
  if (depth < 0) return false;
  const answers = answersByDepth(schema);
  let answer = answers.get(depth);
  if (answer === undefined) {
    answer = canBeMadeFrom(schema, (part) => hasValueWithin(part, depth - 1));
    answers.set(depth, answer);
  }
  return answer;
}

/** Whether a value of the schema can be made using only the parts that are usable. */
function canBeMadeFrom(schema: Schema, isUsable: (part: Schema) => boolean): boolean {
  if (examplesOf(schema)) return true;
  const def = defOf(schema);
  switch (def.type) {
    case "object":
      return Object.values(def.shape).every((field) => isOptionalInInput(field) || isUsable(field));
    case "array":
    case "set":
    case "map": {
      const mayBeEmpty = lengthsOf(schema, 0).minLength === 0;
      return mayBeEmpty || isUsable(def.type === "array" ? def.element : def.valueType);
    }
    case "tuple":
      return def.items.every(isUsable);
    case "union":
      return def.options.some(isUsable);
    case "intersection":
      return isUsable(def.left) && isUsable(def.right);
    case "optional":
    case "nullable":
      return true;
    default: {
      const inner = wrapped(schema);
      return inner ? isUsable(inner) : def.type !== "never";
    }
  }
}

/** The depth of a schema's simplest value; infinite for `never` and for recursion with no end. */
export function leastDepthOf(schema: Schema): number {
  for (let depth = 0; depth <= mostLevels; depth++) {
    if (hasValueWithin(schema, depth)) return depth;
  }
  return Number.POSITIVE_INFINITY;
}

/** Whether a schema allows any value at all, refinements aside. */
export const hasValue = (schema: Schema): boolean => Number.isFinite(leastDepthOf(schema));
