// Makes the copy of a schema that is really run. It takes the same values and returns the same
// results, in one pass, but its containers stop gathering issues at a limit (container-visit.ts).
// Zod's own `abortEarly` would not do: it stops at the first issue, and never for a record, a
// failed refinement or a rule such as `.min()`.

import { ContainerVisit } from "./container-visit.ts";
import { type BudgetedOptions, mostProblems, newBudget } from "./issue-budget.ts";
import { intersectionParser } from "./linear-intersection.ts";
import type { MaybePromise } from "./maybe-promise.ts";
import { growthOf } from "./schema-growth.ts";
import { containing, perSchema, type Schema } from "./structure.ts";
import {
  copyWithParse,
  type Def,
  defOf,
  isCopyWithParse,
  lazyTargetChange,
  lazyTargetOf,
  type Run,
  type RunResult,
  runPart,
  runSchema,
  withRun,
} from "./zod-internals.ts";

/** For each kind of part, makes the stand-in that hands it to the container's current visit. */
type StandIns = Record<"item" | "key" | "entry" | "field", (part: Schema) => Schema>;

function boundedShape(shape: Record<PropertyKey, Schema>, standIns: StandIns): object {
  const bounded = {};
  for (const key of Reflect.ownKeys(shape)) {
    const field = shape[key] as Schema;
    // A getter ends the descent into a recursive schema. Zod reads it once.
    const isDeep = growthOf(field) === "deep";
    const property = isDeep ? { get: () => standIns.field(field) } : { value: boundedCopy(field) };
    Object.defineProperty(bounded, key, { ...property, enumerable: true });
  }
  return bounded;
}

/** The parts of a container's def, replaced by their stand-ins. */
function containerParts(def: Def, standIns: StandIns): object {
  const { item, key, entry, field } = standIns;
  switch (def.type) {
    case "array":
      return { element: item(def.element) };
    case "set":
      return { valueType: item(def.valueType) };
    case "tuple":
      return { items: def.items.map(field), rest: def.rest && item(def.rest) };
    case "record":
      return { keyType: key(def.keyType), valueType: entry(def.valueType) };
    case "map":
      return { keyType: entry(def.keyType), valueType: entry(def.valueType) };
    default: {
      const { shape, catchall } = def as Def & { type: "object" };
      return { shape: boundedShape(shape, standIns), catchall: catchall && entry(catchall) };
    }
  }
}

function boundedContainer(schema: Schema): Schema {
  const def = defOf(schema);
  // Zod's loop over the parts does not wait, so a part always belongs to the latest open visit.
  let visit: ContainerVisit;

  const standIn =
    (runnerOf: (part: Schema) => Run) =>
    (part: Schema): Schema =>
      withRun(boundedCopy(part), runnerOf(boundedCopy(part)));
  const parts = containerParts(def, {
    item: standIn((part) => (soFar) => visit.runItem(part, soFar)),
    key: standIn((part) => (soFar) => visit.runKey(part, soFar)),
    entry: standIn((part) => (soFar) => visit.runEntry(part, soFar)),
    // The issues of an absent field may be dropped, so they do not show that the container fails.
    field: standIn(
      (part) => (soFar, options) =>
        soFar.value === undefined ? runPart(part, soFar, options) : visit.runEntry(part, soFar),
    ),
  });
  // An object with a fixed number of fields has issues in proportion to those of its lists.
  const isClosed = def.type === "object" && (!def.catchall || defOf(def.catchall).type === "never");
  if (isClosed && growthOf(schema) !== "deep") return copyWithParse(schema, parts);

  return copyWithParse(schema, parts, (parse) => (soFar, options) => {
    const outer = visit;
    visit = new ContainerVisit(def, soFar, options);
    try {
      return visit.run(parse);
    } finally {
      visit = outer;
    }
  });
}

function makeBoundedCopy(schema: Schema): Schema {
  const def = defOf(schema);
  switch (def.type) {
    case "array":
    case "set":
    case "tuple":
    case "record":
    case "map":
    case "object":
      return boundedContainer(schema);
    case "union":
      return copyWithParse(schema, { options: def.options.map(boundedCopy) });
    case "intersection": {
      const [left, right] = [boundedCopy(def.left), boundedCopy(def.right)];
      return copyWithParse(schema, { left, right }, () => intersectionParser(left, right));
    }
    case "pipe":
      return copyWithParse(schema, { in: boundedCopy(def.in), out: boundedCopy(def.out) });
    case "lazy": {
      const target = (): Schema => boundedCopy(lazyTargetOf(schema));
      const copy = copyWithParse(schema, lazyTargetChange(target));
      // Zod takes a lazy schema that it has not yet followed for a recursive one, which is slower.
      if (growthOf(schema) !== "deep") lazyTargetOf(copy);
      return copy;
    }
    default:
      return "innerType" in def
        ? copyWithParse(schema, { innerType: boundedCopy(def.innerType) })
        : schema;
  }
}

/** The schema to run in place of this one. Where the work cannot grow, it is the schema itself. */
export const boundedCopy: (schema: Schema) => Schema = perSchema((schema) =>
  isCopyWithParse(schema) || growthOf(schema) === "fixed" ? schema : makeBoundedCopy(schema),
);

const hasIntersection = containing((def) => def.type === "intersection");

/**
 * Parses a value, in time and memory that are in proportion to its size. If it has more than
 * `problems` issues, the result has at least the first that many. Adds its state to `options`.
 */
export function runBounded(
  schema: Schema,
  value: unknown,
  options: BudgetedOptions,
  problems: number = mostProblems,
): MaybePromise<RunResult> {
  options.budget = newBudget(problems, hasIntersection(schema));
  return runSchema(boundedCopy(schema), value, options);
}
