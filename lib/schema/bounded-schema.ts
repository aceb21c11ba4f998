// Makes the copy of a schema that is really run. It takes the same values and returns the same
// results, in one pass, but its containers stop gathering issues at a limit (container-visit.ts).
// Zod's own `abortEarly` would not do: it stops at the first issue, and never for a record, a
// failed refinement or a rule such as `.min()`.

import { isAttachmentSchema } from "./attachment-note.ts";
import { ContainerVisit, type PartRole } from "./container-visit.ts";
import { type BudgetedOptions, mostProblems, newBudget } from "./issue-budget.ts";
import { intersectionParser } from "./linear-intersection.ts";
import type { MaybePromise } from "./maybe-promise.ts";
import {
  noteVisit,
  type RememberingOptions,
  recursiveUnion,
  rememberingOnlyResult,
} from "./recursive-union.ts";
import { growthOf } from "./schema-growth.ts";
import { discriminatorOf, perSchema, type Schema } from "./structure.ts";
import {
  copyWithParse,
  type Def,
  defOf,
  lazyTargetChange,
  lazyTargetOf,
  type RunResult,
  runPart,
  runSchema,
  withRun,
} from "./zod-internals.ts";

/** Makes the stand-in for a part, which hands the part to its container's current visit. */
type StandIn = (role: PartRole, part: Schema) => Schema;

function boundedShape(shape: Record<PropertyKey, Schema>, standIn: StandIn): object {
  const bounded = {};
  for (const key of Reflect.ownKeys(shape)) {
    const field = shape[key] as Schema;
    // A getter ends the descent into a recursive schema. Zod reads it once.
    const isDeep = growthOf(field) === "deep";
    const property = isDeep
      ? { get: () => standIn("field", field) }
      : { value: boundedCopy(field) };
    Object.defineProperty(bounded, key, { ...property, enumerable: true });
  }
  return bounded;
}

/** The parts of a container's def, replaced by their stand-ins. */
function containerParts(def: Def, standIn: StandIn): object {
  switch (def.type) {
    case "array":
      return { element: standIn("item", def.element) };
    case "set":
      return { valueType: standIn("item", def.valueType) };
    case "tuple":
      return {
        items: def.items.map((item) => standIn("field", item)),
        rest: def.rest && standIn("item", def.rest),
      };
    case "record":
      return { keyType: standIn("key", def.keyType), valueType: standIn("entry", def.valueType) };
    case "map":
      return { keyType: standIn("entry", def.keyType), valueType: standIn("entry", def.valueType) };
    default: {
      const { shape, catchall } = def as Def & { type: "object" };
      return {
        shape: boundedShape(shape, standIn),
        catchall: catchall && standIn("entry", catchall),
      };
    }
  }
}

function boundedContainer(schema: Schema): Schema {
  const def = defOf(schema);
  // Zod's loop over the parts does not wait, so a part always belongs to the latest open visit.
  let visit: ContainerVisit | undefined;

  const standIn: StandIn = (role, original) => {
    const part = boundedCopy(original);
    return withRun(part, (soFar, options) => {
      // A compiled parser has its own loop, and runs a part that it cannot compile with no visit.
      // The issues of an absent field may be dropped, so they do not show that the container fails.
      if (visit?.options !== options || (role === "field" && soFar.value === undefined)) {
        return runPart(part, soFar, options);
      }
      return (
        visit.skipOrPostpone(role, part, soFar) ?? visit.take(role, runPart(part, soFar, options))
      );
    });
  };
  const parts = containerParts(def, standIn);
  // An object with a fixed number of fields has issues in proportion to those of its lists.
  const isClosed = def.type === "object" && (!def.catchall || defOf(def.catchall).type === "never");
  const isDeep = growthOf(schema) === "deep";
  if (isClosed && !isDeep) return copyWithParse(schema, parts);

  const copy: Schema = copyWithParse(schema, parts, (parse) => (soFar, options) => {
    if (isDeep) noteVisit(options, copy, soFar.value);
    const outer = visit;
    visit = new ContainerVisit(def, soFar, options);
    try {
      return visit.run(parse);
    } finally {
      visit = outer;
    }
  });
  return copy;
}

function makeBoundedCopy(schema: Schema): Schema {
  const def = defOf(schema);
  // Far down an endless schema even this counts as deep, and a copy would lose its own parser.
  if (isAttachmentSchema(schema)) return schema;
  const isDeep = growthOf(schema) === "deep";
  switch (def.type) {
    case "array":
    case "set":
    case "tuple":
    case "record":
    case "map":
    case "object":
      return boundedContainer(schema);
    case "union": {
      const options = def.options.map(boundedCopy);
      return isDeep && discriminatorOf(def) === undefined
        ? recursiveUnion(schema, options)
        : copyWithParse(schema, { options });
    }
    case "catch": {
      const innerType = boundedCopy(def.innerType);
      return copyWithParse(schema, { innerType }, isDeep ? rememberingOnlyResult : undefined);
    }
    case "intersection": {
      const [left, right] = [boundedCopy(def.left), boundedCopy(def.right)];
      return copyWithParse(schema, { left, right }, () => intersectionParser(left, right, isDeep));
    }
    case "pipe":
      return copyWithParse(schema, { in: boundedCopy(def.in), out: boundedCopy(def.out) });
    case "lazy": {
      const target = (): Schema => boundedCopy(lazyTargetOf(schema));
      const copy = copyWithParse(schema, lazyTargetChange(target));
      // Zod takes a lazy schema that it has not yet followed for a recursive one, which is slower.
      if (!isDeep) lazyTargetOf(copy);
      return copy;
    }
    default:
      return "innerType" in def
        ? copyWithParse(schema, { innerType: boundedCopy(def.innerType) })
        : schema;
  }
}

const optimised = new WeakSet<Schema>();

/** The schema to run in place of this one. Where the work cannot grow, it is the schema itself. */
const boundedCopy: (schema: Schema) => Schema = perSchema((schema) =>
  optimised.has(schema) || growthOf(schema) === "fixed" ? schema : makeBoundedCopy(schema),
);

/** A schema that reads like this one, and runs as what `optimise` makes of its bounded copy. */
export function withOptimisedCopy(schema: Schema, optimise: (copy: Schema) => Schema): Schema {
  const copy = optimise(boundedCopy(schema));
  const result = withRun(schema, (soFar, options) => runPart(copy, soFar, options));
  optimised.add(result);
  return result;
}

/**
 * Parses a value, in time and memory that are in proportion to its size. If it has more than
 * `problems` issues, the result has at least the first that many. Adds its state to `options`.
 */
export function runBounded(
  schema: Schema,
  value: unknown,
  options: BudgetedOptions & RememberingOptions,
  problems: number = mostProblems,
): MaybePromise<RunResult> {
  options.budget = newBudget(problems, schema);
  return runSchema(boundedCopy(schema), value, options);
}
