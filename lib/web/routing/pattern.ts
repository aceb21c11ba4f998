// Reads a route's path, such as "/posts/:id{[0-9]+}". Hono does the matching; the library needs the
// parts to order routes, to build addresses and to write API documents.

import { splitRoutingPath } from "../hono-internals.ts";

/** One part of a route's path: fixed text, `*`, or a parameter such as `:id` or `:id{[0-9]+}?`. */
export interface Segment {
  /** The segment as it was written. */
  text: string;
  /** The name of the parameter, if it is one. */
  param?: string;
  /** What the parameter's whole value must match. */
  pattern?: RegExp;
  optional?: boolean;
}

/** Finds the name, the pattern and the question mark in `:id{[0-9]+}?`. */
const parameterSyntax = /^:([\w-]+)(?:\{(.+)\})?(\?)?$/;

function parseSegment(text: string): Segment {
  if (!text.startsWith(":")) return { text };

  const [, param, source, questionMark] = parameterSyntax.exec(text) ?? [];
  if (!param) {
    const quoted = JSON.stringify(text);
    throw new Error(`${quoted} is not a parameter. Write :name, :name? or :name{pattern}.`);
  }
  const pattern = source ? new RegExp(`^(?:${source})$`) : undefined;
  return { text, param, pattern, optional: Boolean(questionMark) };
}

/** Returns the segments of a route's path. Throws on a malformed parameter. */
export const segmentsOf = (path: string): Segment[] => splitRoutingPath(path).map(parseSegment);

/** The kinds of segment, from the one that fits the fewest paths to the one that fits the most. */
const ranks = { fixed: 0, narrowParam: 1, anyParam: 2, paramWithSlashes: 3, wildcard: 4 };

function rankOf({ text, param, pattern }: Segment): number {
  if (text.includes("*")) return ranks.wildcard;
  if (!param) return ranks.fixed;
  if (!pattern) return ranks.anyParam;
  return pattern.test("a/b") ? ranks.paramWithSlashes : ranks.narrowParam;
}

/** Returns a digit for each segment, so that comparing the text compares segment by segment. */
const sortKeyOf = (path: string): string => segmentsOf(path).map(rankOf).join("");

/** Sorts the more exact path first, so the order of features never decides which route answers. */
export function byExactness(a: string, b: string): number {
  const keyOfA = sortKeyOf(a);
  const keyOfB = sortKeyOf(b);
  if (keyOfA === keyOfB) return 0;
  return keyOfA < keyOfB ? -1 : 1;
}

/** Whether a segment always stands for exactly one segment of a request's path. */
export const isSingleSegment = (segment: Segment): boolean =>
  rankOf(segment) <= ranks.anyParam &&
  !segment.optional &&
  !segment.pattern?.source.replaceAll("[^/]", "").includes("/");

function fitsSegment({ text, param, pattern }: Segment, part: string): boolean {
  if (text === "*") return true;
  if (!param) return part === text;
  return pattern ? pattern.test(part) : part !== "";
}

/** For the debug log: returns the first reason why a route's path does not fit a request's. */
export function whyMissed(routePath: string, requestPath: string): string {
  const parts = requestPath.split("/").slice(1);
  const segments = segmentsOf(routePath);
  for (const [index, segment] of segments.entries()) {
    const part = parts[index];
    const quoted = JSON.stringify(segment.text);
    if (part === undefined) return `the path ends before ${quoted}`;
    if (!fitsSegment(segment, part)) return `segment ${index + 1} is not ${quoted}`;
  }
  return `the path has ${parts.length} segments, not ${segments.length}`;
}
