// Zod says only "Invalid input" of a value that fits no option of a union. This points into the
// option that is nearest, or says what the options take.

import type * as z from "zod/v4/core";
import { distanceOfIssues, gaveUpDistance, wrongTypeDistance } from "./value-distance.ts";
import { eitherOf, showOptions, type UnionWants } from "./wanted.ts";
import type { WordedIssue } from "./zod-internals.ts";

type UnionIssue = WordedIssue & z.$ZodIssueInvalidUnion;
/** What one option found wrong with the value. */
type OptionIssues = WordedIssue[];

/** A union with a message of its own is reported whole, so that the message is seen. */
const isUnexplained = (issue: WordedIssue): issue is UnionIssue =>
  issue.code === "invalid_union" &&
  issue.standard !== undefined &&
  issue.errors?.length > 0 &&
  !("wanted" in issue);

/** An option that is itself a union counts as each of its own options. */
function optionsOf(union: UnionIssue): OptionIssues[] {
  return union.errors.flatMap((issues: OptionIssues) => {
    const [first] = issues;
    const isUnion = first && issues.length === 1 && first.path.length === 0 && isUnexplained(first);
    return isUnion ? optionsOf(first) : [issues];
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

const isAt = (issue: WordedIssue, path: PropertyKey[]): boolean =>
  issue.path.length === path.length && path.every((key, index) => issue.path[index] === key);

/** What the options take at a path, if each of them wants another kind of value there. */
function wantedAt(options: OptionIssues[], path: PropertyKey[]): UnionWants | undefined {
  const each = options.map((issues) => wantedBy(issues.find((issue) => isAt(issue, path))));
  if (!each.every((wanted) => wanted !== undefined)) return undefined;
  return {
    kinds: [...new Set(each.flatMap(({ kinds }) => kinds))].filter((kind) => kind !== "never"),
    values: [...new Set(each.flatMap(({ values }) => values))],
  };
}

const countOf = ({ kinds, values }: UnionWants): number => kinds.length + values.length;

function saying(issue: WordedIssue, wanted: UnionWants): WordedIssue & { wanted: UnionWants } {
  const expected = eitherOf([...wanted.kinds, ...showOptions(wanted.values)]);
  return { ...issue, wanted, message: `Invalid input: expected ${expected || "nothing"}` };
}

/** Of options that are equally near, the one that faults the least of what was given. */
function nearestOf(options: OptionIssues[]): OptionIssues {
  const faultsInGiven = (issues: OptionIssues): number =>
    issues.filter((issue) => issue.input !== undefined).length;
  return options.reduce((best, issues) =>
    faultsInGiven(issues) < faultsInGiven(best) ? issues : best,
  );
}

/**
 * The issues to report in place of a union's, with paths that start at the union. Undefined for
 * any other issue, and for one that already says enough.
 */
export function explainUnion(union: WordedIssue): WordedIssue[] | undefined {
  if (!isUnexplained(union)) return undefined;
  const options = optionsOf(union);
  const distances = options.map(distanceOfIssues);
  const least = Math.min(...distances);
  const nearest = options.filter((_, index) => distances[index] === least);

  const isEvident = nearest.length === 1 && least < wrongTypeDistance;
  const wanted = isEvident ? undefined : wantedAt(nearest, []);
  if (wanted) return [saying({ ...union, path: [] }, wanted)];

  // Where every option of the right type refuses a field, as with an unknown tag, any would do.
  const rivals = options.filter((_, index) => distances[index] !== wrongTypeDistance);
  const chosen = least >= gaveUpDistance ? nearest.slice(0, 1) : nearest;
  return nearestOf(chosen).map((issue) => {
    const byAll = issue.standard && issue.path.length > 0 && wantedAt(rivals, issue.path);
    const byThis = wantedBy(issue);
    return byAll && byThis && countOf(byAll) > countOf(byThis) ? saying(issue, byAll) : issue;
  });
}
