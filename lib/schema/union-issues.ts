// Zod says only "Invalid input" of a value that fits no option of a union. This points into the
// option that is nearest, or says what the options take.

import type * as z from "zod/v4/core";
import { isGaveUpIssue } from "./issue-budget.ts";
import { isObject } from "./objects.ts";
import type { Problem } from "./problem.ts";
import { facetsOf, type Schema, schemasAt, unwrap } from "./structure.ts";
import { distancesOf, wrongTypeDistance } from "./value-distance.ts";
import { eitherOf, showOptions, type UnionWants } from "./wanted.ts";
import { type Def, defOf, isZodSchema, listedValuesOf, type WordedIssue } from "./zod-internals.ts";

type UnionIssue = WordedIssue & z.$ZodIssueInvalidUnion;
/** What one option found wrong with the value. */
interface Option {
  schema: Schema | undefined;
  issues: WordedIssue[];
}

/** A union with a message of its own is reported whole, so that the message is seen. */
const isUnexplained = (issue: WordedIssue): issue is UnionIssue =>
  issue.code === "invalid_union" &&
  issue.standard !== undefined &&
  issue.errors?.length > 0 &&
  !("wanted" in issue);

/** The def of the schema that raised an issue, if the issue's message is not the app's own. */
function raiserOf(issue: WordedIssue): Def | undefined {
  const raisedBy = issue.standard?.raisedBy;
  return isZodSchema(raisedBy) ? defOf(raisedBy) : undefined;
}

/** An option that is itself a union counts as each of its own options. */
function optionsOf(union: UnionIssue): Option[] {
  const def = raiserOf(union);
  return union.errors.flatMap((issues: WordedIssue[], index) => {
    const [first] = issues;
    const isUnion = first && issues.length === 1 && first.path.length === 0 && isUnexplained(first);
    const schema = def?.type === "union" ? def.options[index] : undefined;
    return isUnion ? optionsOf(first) : [{ schema, issues }];
  });
}

/** String formats whose names say nothing without their pattern or text. */
const namelessFormats = ["regex", "starts_with", "ends_with", "includes", "template_literal"];

/** What an issue asks for, if it says that the value is of another kind altogether. */
function wantedBy(issue: WordedIssue | undefined): UnionWants | undefined {
  if (issue?.code === "invalid_type") return { kinds: [issue.expected], values: [] };
  if (issue?.code === "invalid_value") return { kinds: [], values: issue.values };
  const isNamedFormat = issue?.code === "invalid_format" && !namelessFormats.includes(issue.format);
  return isNamedFormat ? { kinds: [issue.format], values: [] } : undefined;
}

/** {@link wantedBy}, or a description of the text or the tags that would do. */
function describedBy(issue: WordedIssue | undefined): UnionWants | undefined {
  if (issue?.code === "invalid_union" && "options" in issue && issue.options) {
    return { kinds: [], values: issue.options };
  }
  if ((issue?.code === "too_small" || issue?.code === "too_big") && issue.exact) {
    const length = issue.code === "too_small" ? issue.minimum : issue.maximum;
    const kinds = [`text of ${length} ${length === 1 ? "character" : "characters"}`];
    return issue.origin === "string" ? { kinds, values: [] } : undefined;
  }
  const def = issue?.code === "invalid_format" ? raiserOf(issue) : undefined;
  if (def?.type !== "template_literal") return wantedBy(issue);
  const parts = def.parts.map((part) => (isZodSchema(part) ? "…" : String(part)));
  return { kinds: [`text like "${parts.join("")}"`], values: [] };
}

const isAt = (issue: WordedIssue, path: PropertyKey[]): boolean =>
  issue.path.length === path.length && path.every((key, index) => issue.path[index] === key);

/** What the options take at a path, if each of them wants another kind of value there. */
function wantedAt(
  options: Option[],
  path: PropertyKey[],
  wants: typeof wantedBy,
): UnionWants | undefined {
  const each = options.map(({ issues }) => wants(issues.find((issue) => isAt(issue, path))));
  if (!each.every((wanted) => wanted !== undefined)) return undefined;
  return {
    kinds: [...new Set(each.flatMap(({ kinds }) => kinds))].filter((kind) => kind !== "never"),
    values: [...new Set(each.flatMap(({ values }) => values))],
  };
}

const countOf = ({ kinds, values }: UnionWants): number => kinds.length + values.length;

const messageFor = ({ kinds, values }: UnionWants): string =>
  `Invalid input: expected ${eitherOf([...kinds, ...showOptions(values)]) || "nothing"}`;

function saying(issue: WordedIssue, wanted: UnionWants): WordedIssue & { wanted: UnionWants } {
  return { ...issue, wanted, message: messageFor(wanted) };
}

/** How many of a value's fields an option names. */
function fieldsNamedBy({ schema }: Option, value: unknown): number {
  if (!schema || !isObject(value)) return 0;
  const keys = facetsOf(schema)
    .map(defOf)
    .flatMap((def) => (def.type === "object" ? Object.keys(def.shape) : []));
  return new Set(keys.filter((key) => Object.hasOwn(value, key))).size;
}

/** Of equally near options, the one that names most of what was given, and faults least. */
function nearestOf(options: Option[], value: unknown): Option {
  const faultsInGiven = ({ issues }: Option): number =>
    issues.filter((issue) => issue.input !== undefined).length;
  return options.reduce((best, option) => {
    const lead =
      fieldsNamedBy(option, value) - fieldsNamedBy(best, value) ||
      faultsInGiven(best) - faultsInGiven(option);
    return lead > 0 ? option : best;
  });
}

/**
 * The issues to report in place of a union's, with paths that start at the union. Undefined for
 * any other issue, and for one that already says enough.
 */
export function explainUnion(union: WordedIssue): WordedIssue[] | undefined {
  if (!isUnexplained(union)) return undefined;
  const options = optionsOf(union);
  const distances = distancesOf(options);
  const least = Math.min(...distances);
  const nearest = options.filter((_, index) => distances[index] === least);

  const isEvident = nearest.length === 1 && least < wrongTypeDistance;
  const wanted = isEvident ? undefined : wantedAt(nearest, [], wantedBy);
  if (wanted) return [saying({ ...union, path: [] }, wanted)];

  // Where every option of the right type refuses a field, as with an unknown tag, any would do.
  const rivals = options.filter((_, index) => distances[index] !== wrongTypeDistance);
  // How many faults an option had found when it gave up says nothing about the value.
  const gaveUp = nearest.some(({ issues }) => issues.some(isGaveUpIssue));
  return nearestOf(gaveUp ? nearest.slice(0, 1) : nearest, union.input).issues.map((issue) => {
    const among = issue.path.length > 0 ? rivals : options;
    const byAll = issue.standard && wantedAt(among, issue.path, describedBy);
    const byThis = describedBy(issue);
    return byAll && byThis && countOf(byAll) > countOf(byThis) ? saying(issue, byAll) : issue;
  });
}

/** The options of the union that a schema is, at any depth, or else the schema. */
function leavesOf(schema: Schema): Schema[] {
  const def = defOf(unwrap(schema));
  return def.type === "union" ? def.options.flatMap(leavesOf) : [unwrap(schema)];
}

/**
 * Of text that fails the one option for text, Zod reports only the format, as if there were no
 * union. This adds what the other options take, blanks aside. `whole` is the whole value's schema.
 */
export function withOtherOptions(problem: Problem, whole: Schema): Problem {
  const { custom, params, rule, path } = problem;
  if (custom || params.code !== "invalid_format" || params.wanted) return problem;
  const [schema, ...rivals] = path.reduce<Schema[]>(schemasAt, [whole]);
  if (!schema || rivals.length > 0 || namelessFormats.includes(rule)) return problem;
  // The format may be that of a later stage, which has nothing to do with the options of the first.
  if (facetsOf(schema).some((facet) => defOf(facet).type === "pipe")) return problem;

  const options = leavesOf(schema);
  const kinds = options
    .map((option) => defOf(option).type)
    .filter((type) => ["number", "bigint", "boolean", "array", "object", "file"].includes(type));
  const values = options
    .flatMap((option) => [...(listedValuesOf(option) ?? [])])
    .filter((value) => value !== "" && value !== null && value !== undefined);
  if (kinds.length + values.length === 0) return problem;
  const wanted = { kinds: [...new Set([rule, ...kinds])], values };
  return { ...problem, message: messageFor(wanted), params: { ...params, wanted } };
}
