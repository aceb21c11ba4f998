import { BothyError } from "../../schema/error.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Ctx } from "../../system/system.ts";
import { type Segment, segmentsOf } from "./pattern.ts";
import type { RouteInfo } from "./route-table.ts";

type UrlValue = string | number | bigint | boolean | Date;
type UrlValues = Record<string, UrlValue | readonly UrlValue[] | undefined>;

const segmentsByRoute = new WeakMap<RouteInfo, Segment[]>();

/** Browsers resolve "." and "..", escaped or not, so these parts would lead to another route. */
const misleadingParts = ["", ".", ".."];

const toText = (value: UrlValue): string =>
  value instanceof Date ? value.toISOString() : String(value).toWellFormed();

function routeNamed(ctx: Ctx, name: string): RouteInfo {
  const route = ctx.routes.find((candidate) => candidate.name === name);
  if (route) return route;

  const names = ctx.routes.flatMap((candidate) => candidate.name ?? []);
  const hint = didYouMean(name, names) || " ./task routes lists them.";
  throw new BothyError("E_URL_NAME", `urlFor: no route is named ${JSON.stringify(name)}.${hint}`);
}

/** Returns the parts of the path that stand for one segment: none, one, or several for `{.+}`. */
function fillSegment(route: RouteInfo, segment: Segment, values: UrlValues): string[] {
  const { param, pattern, optional } = segment;
  if (!param) return segment.text === "*" ? [] : [segment.text];

  const value = values[param];
  if (value === undefined && optional) return [];

  const text = value === undefined || value === null ? "" : toText(value as UrlValue);
  const parts = pattern ? text.split("/") : [text];
  const fitsPattern = pattern?.test(text) ?? true;
  if (!fitsPattern || parts.some((part) => misleadingParts.includes(part))) {
    const problem = value === undefined ? "is missing" : `cannot be ${JSON.stringify(text)}`;
    throw new BothyError(
      "E_URL_PARAM",
      `urlFor("${route.name}"): the parameter ${param} of ${route.path} ${problem}.`,
    );
  }
  return parts.map(encodeURIComponent);
}

/** Returns the values that are not path parameters as a query, with its "?", or "" for none. */
function queryOf(segments: Segment[], values: UrlValues): string {
  const query = new URLSearchParams();
  for (const [key, value] of Object.entries(values)) {
    if (segments.some(({ param }) => param === key)) continue;
    for (const item of [value ?? []].flat()) query.append(key, toText(item));
  }
  return query.size > 0 ? `?${query}` : "";
}

/**
 * Returns the path of a named route. Values that are not path parameters go in the query. With
 * `absolute`, it starts with `BASE_URL`, as a link in a mail must.
 *
 * @example urlFor(ctx, "post", { id: 7, page: 2 }) // "/posts/7?page=2"
 */
export function urlFor(
  ctx: Ctx,
  name: string,
  values: UrlValues = {},
  { absolute = false }: { absolute?: boolean } = {},
): string {
  const route = routeNamed(ctx, name);
  const segments = segmentsByRoute.get(route) ?? segmentsOf(route.path);
  segmentsByRoute.set(route, segments);

  const origin = absolute ? ctx.config.BASE_URL : "";
  const path = segments.flatMap((segment) => fillSegment(route, segment, values)).join("/");
  return `${origin}/${path}${queryOf(segments, values)}`;
}
