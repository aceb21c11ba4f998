// Measures how far a value is from fitting a schema, to tell which option of a union was meant.

import { runBounded } from "./bounded-schema.ts";
import { isGaveUpIssue } from "./issue-budget.ts";
import type { Accepted } from "./recursive-union.ts";
import { facetsOf, type Schema, schemasAt } from "./structure.ts";
import { listedValuesOf } from "./zod-internals.ts";

/** The distance of a value that is not even of the right type. */
export const wrongTypeDistance = 1e9;
/** A tag says which option was meant, so a wrong one outweighs any number of other issues. */
const wrongTagDistance = 1e8;
/** The least distance of a value with more issues than a check gathers. */
const gaveUpDistance = 1e6;

/** An issue, worded or not. */
interface Issue {
  code?: string;
  path?: PropertyKey[];
  values?: unknown;
  discriminator?: unknown;
}

/** What one option of a union found wrong with a value. */
export interface OptionIssues {
  schema: Schema | undefined;
  issues: readonly Issue[];
}

/** The distance that a value's issues add up to, tags aside. Most issues count as 1. */
function distanceOfIssues(issues: readonly Issue[]): number {
  const isWrongType = ({ code, path }: Issue): boolean =>
    !path?.length && (code === "invalid_type" || code === "invalid_value");
  if (issues.some(isWrongType)) return wrongTypeDistance;
  // How many issues a check had when it gave up says nothing about the value.
  return issues.some(isGaveUpIssue) ? gaveUpDistance : issues.length;
}

/** Whether an option has a literal or an enum at a path, and took what was there. */
function takesTagAt({ schema, issues }: OptionIssues, path: PropertyKey[]): boolean {
  const isInTheWay = ({ code, path: at = [] }: Issue): boolean =>
    (at.length === path.length || code === "invalid_type") &&
    at.every((key, index) => key === path[index]);
  if (!schema || issues.some(isInTheWay)) return false;
  return path
    .reduce<Schema[]>(schemasAt, [schema])
    .flatMap(facetsOf)
    .some((facet) => [...(listedValuesOf(facet) ?? [])].some((value) => value != null));
}

/**
 * How far a value is from each option of a union. A refused literal is a wrong tag only if another
 * option takes it as one. The nearer to the top it is, the more it says, and an enum says less.
 */
export function distancesOf(options: readonly OptionIssues[]): number[] {
  const weightAsTag = ({ code, path = [], values, discriminator }: Issue): number => {
    if (code !== "invalid_value" && discriminator === undefined) return 0;
    if (path.length === 0 || !options.some((other) => takesTagAt(other, path))) return 0;
    const isEnum = Array.isArray(values) && values.length > 1;
    return Math.round(wrongTagDistance / (path.length + (isEnum ? 0.5 : 0)));
  };
  return options.map(({ issues }) => {
    const distance = distanceOfIssues(issues);
    if (distance === wrongTypeDistance) return distance;
    return distance + issues.reduce((most, issue) => Math.max(most, weightAsTag(issue)), 0);
  });
}

/** The first of the options that a value is least far from. */
export function closestOf<T extends OptionIssues>(options: readonly T[]): T | undefined {
  const distances = distancesOf(options);
  return options[distances.indexOf(Math.min(...distances))];
}

/** What a schema finds wrong with a value. Async rules count as met, unawaited. */
export function issuesIn(schema: Schema, value: unknown): readonly Issue[] {
  try {
    const result = runBounded(schema, value, { accepted });
    if (!(result instanceof Promise)) return result.issues;
    result.catch(() => {});
  } catch {
    // An async transform, or a rule that throws. The real check runs it again and reports it.
  }
  return [];
}

/** How far a value is from a schema, where 0 fits. */
export const distanceFrom = (schema: Schema, value: unknown): number =>
  distanceOfIssues(issuesIn(schema, value));

/** What a value becomes under one option of a union, and what that option finds wrong with it. */
export interface OptionAttempt extends OptionIssues {
  value: unknown;
}

/** Tries each option of a union. Returns the value of the first that fits, else of the closest. */
export function byMeantOption(
  options: readonly Schema[],
  attempt: (option: Schema) => [value: unknown, issues: readonly Issue[]],
  whenNoneFits?: (closest: unknown, all: unknown[]) => unknown,
): unknown {
  const attempts: OptionAttempt[] = [];
  for (const schema of options) {
    const [value, issues] = attempt(schema);
    if (issues.length === 0) return value;
    attempts.push({ schema, value, issues });
  }
  const closest = closestOf(attempts)?.value;
  const all = attempts.map(({ value }) => value);
  return whenNoneFits ? whenNoneFits(closest, all) : closest;
}

/** {@link byMeantOption} for a value that has no tags, such as one text. */
export function byClosestOption(
  options: readonly Schema[],
  attempt: (option: Schema) => [value: unknown, distance: number],
): unknown {
  let closest: [value: unknown, distance: number] = [undefined, Infinity];
  for (const option of options) {
    const [value, distance] = attempt(option);
    if (distance === 0) return value;
    if (distance < closest[1]) closest = [value, distance];
  }
  return closest[0];
}

type TryOptions = (value: unknown) => unknown;

/** What each {@link oncePerValue} function has returned, for as long as the outermost one runs. */
let remembered: Map<TryOptions, Map<object, unknown>> | undefined;
/** Shared by the checks made meanwhile, as each level of a value holds all the levels below it. */
let accepted: Accepted | undefined;

/**
 * Wraps a function that tries each option of a union. The options of a recursive union each lead
 * to the same parts of the value, which would double the work at every level.
 */
export function oncePerValue(translate: TryOptions): TryOptions {
  return (value) => {
    if (typeof value !== "object" || value === null) return translate(value);
    if (accepted) {
      remembered ??= new Map();
      const results = remembered.get(translate) ?? new Map<object, unknown>();
      remembered.set(translate, results);
      if (!results.has(value)) results.set(value, translate(value));
      return results.get(value);
    }

    accepted = new Map();
    try {
      return translate(value);
    } finally {
      accepted = undefined;
      remembered = undefined;
    }
  };
}
