import { splitRoutingPath } from "hono/utils/url";

/** One part of a route's path: fixed text, `*`, or a parameter such as `:id`, `:id{[0-9]+}` or `:id?`. */
export interface Segment {
  text: string;
  param?: string;
  pattern?: RegExp;
  optional?: boolean;
}

/** Throws on a malformed parameter. */
export function segmentsOf(path: string): Segment[] {
  return splitRoutingPath(path).map((text) => {
    if (!text.startsWith(":")) return { text };
    const [, param, source, optional] = /^:([\w-]+)(?:\{(.+)\})?(\?)?$/.exec(text) ?? [];
    if (!param)
      throw new Error(
        `${JSON.stringify(text)} is not a parameter. Write :name, :name? or :name{pattern}.`,
      );
    return {
      text,
      param,
      pattern: source ? new RegExp(`^(?:${source})$`) : undefined,
      optional: Boolean(optional),
    };
  });
}

/** Sorts paths so that the more exact come first, and the order of features never decides which route answers. */
export function byExactness(a: string, b: string): number {
  const rank = ({ text, param, pattern }: Segment): number => {
    if (text.includes("*")) return 4;
    if (!param) return 0;
    return pattern ? (pattern.test("a/b") ? 3 : 1) : 2;
  };
  const [left, right] = [a, b].map((path) => segmentsOf(path).map(rank).join("")) as [
    string,
    string,
  ];
  return left < right ? -1 : left > right ? 1 : 0;
}

/** For the debug log: the first reason why a pattern does not fit a path. */
export function whyMissed(pattern: string, path: string): string {
  const parts = path.split("/").slice(1);
  const segments = segmentsOf(pattern);
  for (const [index, { text, param, pattern: rule }] of segments.entries()) {
    const part = parts[index];
    if (part === undefined) return `the path ends before ${JSON.stringify(text)}`;
    const fits = text === "*" || (param ? (rule?.test(part) ?? part !== "") : part === text);
    if (!fits) return `segment ${index + 1} is not ${JSON.stringify(text)}`;
  }
  return `the path has ${parts.length} segments, not ${segments.length}`;
}
