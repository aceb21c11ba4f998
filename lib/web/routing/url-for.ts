import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Ctx } from "../../system/system.ts";
import { type Segment, segmentsOf } from "./pattern.ts";
import type { RouteInfo } from "./route-table.ts";

type Value = string | number | bigint | boolean | Date;

const parsed = new WeakMap<RouteInfo, Segment[]>();
const toText = (value: Value): string =>
  value instanceof Date ? value.toISOString() : String(value).toWellFormed();

function fill(
  route: RouteInfo,
  { param, pattern, optional, text }: Segment,
  value: unknown,
): string[] {
  if (!param) return text === "*" ? [] : [text];
  if (value === undefined && optional) return [];
  const given = value === undefined || value === null ? "" : toText(value as Value);
  const parts = pattern ? given.split("/") : [given];
  // Browsers resolve dot segments, escaped or not, so such a value would lead to another route.
  if (parts.some((part) => /^\.{0,2}$/.test(part)) || pattern?.test(given) === false) {
    const problem = value === undefined ? "is missing" : `cannot be ${JSON.stringify(given)}`;
    throw new BothyError(
      "E_URL_PARAM",
      `urlFor("${route.name}"): the parameter ${param} of ${route.path} ${problem}.`,
    );
  }
  return parts.map(encodeURIComponent);
}

/**
 * The path of a named route. Values that are not path parameters go in the query. With `absolute`, it starts with
 * `BASE_URL`, as a link in a mail must.
 *
 * @example urlFor(ctx, "post", { id: 7, page: 2 }) // "/posts/7?page=2"
 */
export function urlFor(
  ctx: Ctx,
  name: string,
  values: Record<string, Value | readonly Value[] | undefined> = {},
  { absolute = false }: { absolute?: boolean } = {},
): string {
  const route = ctx.routes.find((candidate) => candidate.name === name);
  if (!route) {
    const hint =
      didYouMean(
        name,
        ctx.routes.flatMap((candidate) => candidate.name ?? []),
      ) || " ./task routes lists them.";
    throw new BothyError("E_URL_NAME", `urlFor: no route is named ${JSON.stringify(name)}.${hint}`);
  }
  const segments = parsed.get(route) ?? segmentsOf(route.path);
  parsed.set(route, segments);
  const path = segments
    .flatMap((segment) => fill(route, segment, segment.param && values[segment.param]))
    .join("/");
  const query = Object.entries(values)
    .filter(([key]) => !segments.some(({ param }) => param === key))
    .flatMap(([key, value]) => [value ?? []].flat().map((item) => [key, toText(item)]));
  return `${absolute ? ctx.config.BASE_URL : ""}/${path}${query.length > 0 ? `?${new URLSearchParams(query)}` : ""}`;
}
