// How many issues one check of a value may gather. Zod gathers them all: for a megabyte of `{}`
// that is millions, and more memory than a server has.

import type * as z from "zod/v4/core";
import { containing, facetsOf, perSchema, type Schema } from "./structure.ts";
import { defOf, type RunOptions } from "./zod-internals.ts";

/** How many problems a check reports. */
export const mostProblems = 100;

/**
 * A limit for each container is not enough, since a union holds the issues of all its options, and
 * a recursive schema keeps a copy of them at each level. So a check may meet this many issues for
 * each problem that it can report. After that, a container gives up at its first bad part.
 */
const issuesPerProblem = 200;

/** The state of one check. */
export interface IssueBudget {
  /** A container gives up once it has this many issues. */
  perContainer: number;
  /** How many more issues may be met, counting each again at every level that it rises through. */
  left: number;
  /** How many parts are waiting for an async rule or a transform. */
  unsettled: number;
  /** The schema of the whole value, if that is known. */
  schema: Schema | undefined;
}

export const newBudget = (problems: number, schema?: Schema): IssueBudget => ({
  perContainer: problems,
  left: problems * issuesPerProblem,
  unsettled: 0,
  schema,
});

/** Zod hands its options to every part of a schema, so the budget travels in them. */
export type BudgetedOptions = RunOptions & { budget?: IssueBudget };

/** A compiled parser runs the parts that it could not compile with options of its own. */
export function budgetOf(options: BudgetedOptions): IssueBudget {
  options.budget ??= newBudget(mostProblems);
  return options.budget;
}

/** How many issues a container may gather as things stand. */
export const allowanceOf = (budget: IssueBudget): number =>
  budget.left > 0 ? budget.perContainer : 1;

/** Makes a test for an intersection that has a record with this schema of keys as one side. */
const intersectsRecordOf = perSchema((keyType) =>
  containing(
    (def) =>
      def.type === "intersection" &&
      [def.left, def.right]
        .flatMap(facetsOf)
        .map(defOf)
        .some((side) => side.type === "record" && side.keyType === keyType),
  ),
);

/** Whether a key that a record refuses may yet be taken by the other side of an intersection. */
export const mayExcuseKeys = ({ schema }: IssueBudget, keyType: Schema): boolean =>
  schema === undefined || intersectsRecordOf(keyType)(schema);

/** Takes issues off the budget, with those of each union's options. */
export function spend(budget: IssueBudget, issues: readonly z.$ZodRawIssue[]): void {
  budget.left -= issues.length;
  for (const issue of issues) {
    if (issue.code !== "invalid_union") continue;
    for (const ofOption of issue.errors ?? []) budget.left -= ofOption.length;
  }
}

const gaveUp = { rule: "gave_up" };

/**
 * The issue of a container that left parts unchecked. It is not reported. `continue: false` keeps
 * every refinement and transform away from the half-parsed value.
 */
export const gaveUpIssue = (): z.$ZodRawIssue => ({
  code: "custom",
  message: "There may be more problems",
  input: undefined,
  params: gaveUp,
  continue: false,
});

/** Whether an issue, worded or not, is a {@link gaveUpIssue}. */
export const isGaveUpIssue = (issue: object): boolean =>
  "params" in issue && issue.params === gaveUp;
