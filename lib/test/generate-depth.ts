// Works out how deep a schema's simplest value is, so that the generator of test data can find the
// way out of a recursive schema, and can tell when there is none.

import { attachmentRulesOf } from "../schema/attachment.ts";
import { perSchema, type Schema, wrapped } from "../schema/structure.ts";
import { defOf, isOptionalInInput } from "../schema/zod-internals.ts";
import { examplesOf, lengthsOf } from "./generate-rules.ts";

/** A schema with no value within this many levels is taken to have none. */
const mostLevels = 60;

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

/** Makes a function that gives the depth of a schema's simplest value with no barred part. */
function depthMeasure(isBarred: (schema: Schema) => boolean): (schema: Schema) => number {
  const answersByDepth = perSchema(() => new Map<number, boolean>());

  /** Whether a schema has such a value at most `depth` schemas deep. */
  function hasValueWithin(schema: Schema, depth: number): boolean {
    if (depth < 0 || isBarred(schema)) return false;
    const answers = answersByDepth(schema);
    let answer = answers.get(depth);
    if (answer === undefined) {
      answer = canBeMadeFrom(schema, (part) => hasValueWithin(part, depth - 1));
      answers.set(depth, answer);
    }
    return answer;
  }

  return (schema) => {
    for (let depth = 0; depth <= mostLevels; depth++) {
      if (hasValueWithin(schema, depth)) return depth;
    }
    return Number.POSITIVE_INFINITY;
  };
}

/** The depth of a schema's simplest value; infinite for `never` and for recursion with no end. */
export const leastDepthOf = depthMeasure(() => false);

/** The same among the values that hold no made-up attachment. */
export const leastDepthWithoutFiles = depthMeasure(
  (schema) => attachmentRulesOf(schema) !== undefined && !examplesOf(schema),
);

/** Whether a schema allows any value at all, refinements aside. */
export const hasValue = (schema: Schema): boolean => Number.isFinite(leastDepthOf(schema));

/**
 * Whether a part that could be left out may be put in. One that needs a made-up attachment may not,
 * since a write refuses a file that is not stored.
 */
export const mayAdd = (part: Schema): boolean => Number.isFinite(leastDepthWithoutFiles(part));
