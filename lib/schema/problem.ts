// What is wrong with a value, as data. check-value.ts finds problems; humanize.ts words them for
// end users, and pinpoint.ts draws them for developers.

import * as z from "zod/v4/core";

/** One thing that is wrong with a value. */
export interface Problem {
  /** The keys that lead to the bad part. An item of a set adds none. */
  path: PropertyKey[];
  /** The bad part. */
  value: unknown;
  /** The whole value. */
  whole: unknown;
  /**
   * "required", "unknown_key", a string format such as "email", the `params.rule` of a refinement,
   * or else Zod's issue code, such as "too_big".
   */
  rule: string;
  /** What is wrong, for a developer. `humanize` words it for an end user. */
  message: string;
  /** Whether the message was written in the schema. */
  custom: boolean;
  /**
   * What Zod says about the rule, such as `maximum` or `expected`, and the `suggestion` for an
   * unknown key.
   */
  params: Record<string, unknown>;
}

/** A problem without the values, which may be secret or huge: fit for a client or a log. */
export interface PublicProblem {
  path: (string | number)[];
  rule: string;
  message: string;
}

/** A key may come from a request, and be as long as the request. */
const longestKey = 200;
const longestMessage = 1000;
/** In characters, for all the paths in one report. */
const roomForPaths = 20_000;

const shortened = (text: string, longest: number): string =>
  text.length > longest ? `${text.slice(0, longest).toWellFormed()}…` : text;

/** A key as it is shown in a message or a log. */
export const shortKey = (key: string): string => shortened(key, longestKey);

/**
 * The problems that fit in an answer or a line of the log, with long keys and messages cut. Without
 * this, one long key would be repeated in the path of each problem below it.
 */
export function reportable<P extends Pick<Problem, "path" | "message">>(
  problems: readonly P[],
): P[] {
  const reported: P[] = [];
  let room = roomForPaths;
  for (const problem of problems) {
    if (room <= 0) break;
    const path = problem.path.map((key) => (typeof key === "string" ? shortKey(key) : key));
    const message = shortened(problem.message, longestMessage);
    reported.push({ ...problem, path, message });
    room -= path.map(String).join(".").length;
  }
  return reported;
}

/** Strips problems of their values. */
export const publicProblems = (problems: readonly Problem[]): PublicProblem[] =>
  reportable(problems).map(({ path, rule, message }) => ({
    path: path.map((key) => (typeof key === "symbol" ? String(key) : key)),
    rule,
    message,
  }));

const mostSummarized = 5;

/** The first few problems on one line, without the values, for the message of an error. */
export function summarize(problems: readonly Pick<Problem, "path" | "message">[]): string {
  const shown = reportable(problems.slice(0, mostSummarized)).map(
    ({ path, message }) => (path.length ? `${z.toDotPath(path)}: ` : "") + message,
  );
  if (problems.length > shown.length) shown.push(`and ${problems.length - shown.length} more`);
  // A message may be a sentence, whose full stop would stand before the semicolon.
  const last = shown.splice(-1);
  return [...shown.map((text) => text.replace(/\.$/, "")), ...last].join("; ");
}
