// Chooses the content type that a handler's result is sent in, and the schema that it must pass.

import type { z } from "zod";
import { Markup } from "../../html/markup.ts";
import { ownValue } from "../../schema/objects.ts";
import { header } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { isForData, plainTextOf } from "../response/formats.ts";
import type { Reply } from "../response/handler-results.ts";
import { bytesType, downloadTypeOf } from "../response/reply-options.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import {
  type Contents,
  type DeclaredResponse,
  isStructured,
  isSuccess,
  responsesOf,
} from "./declared-bodies.ts";
import {
  accepts,
  bestMatch,
  isInRange,
  isJson,
  jsonType,
  negotiate,
  notAcceptable,
  withoutParameters,
} from "./media-types.ts";

/** What a route promises of its responses, worked out once. */
export interface ResponseContract {
  route: RouteInfo;
  /** By status, by range such as "4XX", or "default". */
  responses: Record<string, DeclaredResponse>;
  /** Whether any successful response has a schema. */
  checksSuccess: boolean;
  /** The types of its successful responses, if it names them. */
  offered: readonly string[] | undefined;
}

/** One settled result, and what the route declares for its status. */
export interface DeclaredResult extends Reply {
  status: number;
  contents: Contents;
}

/** Returns what `responses` declares for a status: by itself, by its range, or as a failure. */
export function declaredFor(
  responses: ResponseContract["responses"],
  status: number,
): DeclaredResponse | undefined {
  const declared = responses[status] ?? responses[`${Math.floor(status / 100)}XX`];
  return declared ?? (isSuccess(status) ? undefined : responses.default);
}

/** Returns the schema that is declared for a type, or for a range that holds it. */
export function schemaForType(contents: Contents, type: string): z.ZodType | undefined {
  const content =
    ownValue(contents, type) ?? bestMatch(Object.entries(contents), ([range]) => range, type)?.[1];
  return content?.schema;
}

const schemaForAnyJson = (contents: Contents): z.ZodType | undefined =>
  Object.entries(contents).find(([type, { schema }]) => schema && isJson(type))?.[1].schema;

/** Data must not slip past a schema by going out in a type that has none, or only one for text. */
export function schemaForData(contents: Contents, type: string): z.ZodType | undefined {
  const own = schemaForType(contents, type);
  if (own && (isJson(type) || isStructured(own))) return own;

  const structured = Object.values(contents).find(({ schema }) => schema && isStructured(schema));
  return schemaForAnyJson(contents) ?? structured?.schema ?? own;
}

/**
 * Whether a string is data to be written in a type, and not that type's finished text. It is for
 * JSON, and for a format that shares with JSON a schema that may be one of a string.
 */
export function takesStringAsData(ctx: RequestCtx, contents: Contents, type: string): boolean {
  if (isJson(type)) return true;
  const ofJson = schemaForAnyJson(contents);
  if (!ofJson || isStructured(ofJson) || !isForData(ctx, type)) return false;
  return (schemaForType(contents, type) ?? ofJson) === ofJson;
}

/** Whether content that is no data is sent as the negotiated type, and not as one of its own. */
export function takesType(content: unknown, type: string): boolean {
  if (content instanceof Markup) return type.endsWith("xml");
  if (content instanceof Blob) return content.type === "";
  return !(content instanceof FormData || content instanceof URLSearchParams);
}

/** Returns the types and ranges that are documented for a result's status, best first. */
function typesFor({ route, offered }: ResponseContract, result: DeclaredResult): readonly string[] {
  const own = Object.keys(result.contents);
  if (!isSuccess(result.status)) return own;
  if (!offered) return [];
  const types = [...(inherited(route, "produces") ?? []), ...own];
  return types.length > 0 ? types : offered;
}

const isRange = (type: string): boolean => type.includes("*");

/**
 * Replaces each range with the types in it that can be written. It never takes one from the Accept
 * header, or a visitor's text could be asked for as HTML.
 */
function spellOut(ctx: RequestCtx, types: readonly string[]): readonly string[] {
  if (!types.some(isRange)) return types;
  const known = [jsonType, "text/plain", ...Object.keys(ctx.formats ?? {})];
  return types.flatMap((range) =>
    isRange(range) ? known.filter((type) => isInRange(range, type)) : range,
  );
}

/** Returns the media type that the name of a download stands for, if its extension is known. */
function namedTypeOf({ options }: Reply): string | undefined {
  const type = withoutParameters(downloadTypeOf(options));
  return type === bytesType ? undefined : type;
}

/** Returns the type for text, bytes or markup that names none. */
export function chooseBodyType(
  contract: ResponseContract,
  ctx: RequestCtx,
  result: DeclaredResult,
): string | undefined {
  const isText = typeof result.content === "string";
  const documented = typesFor(contract, result);
  const named = namedTypeOf(result);
  if (named && documented.some((range) => isInRange(range, named))) return named;

  const types = isText ? spellOut(ctx, documented) : documented;
  // The handler has written its answer for `ctx.responseType`.
  const expected = isSuccess(result.status) && types.find((type) => type === ctx.responseType);
  const chosen = expected || (negotiate(types, header(ctx, "accept")) ?? types[0]);
  // A string to download is sent as it is, so it is JSON only if its name says so.
  if (isText && named && (!chosen || isJson(chosen))) return named;
  return chosen && !isRange(chosen) ? chosen : undefined;
}

/** Returns those of the documented types that this data can be written in. */
const writableTypes = (ctx: RequestCtx, types: readonly string[], data: unknown): string[] =>
  spellOut(ctx, types).filter(
    (type) => isForData(ctx, type) || (type === "text/plain" && plainTextOf(data) !== undefined),
  );

/** Chooses the type for the data that `apiError` gives. */
export function chooseFailureType(
  ctx: RequestCtx,
  route: RouteInfo | undefined,
  status: number,
  data: unknown,
): string {
  const declared = route && declaredFor(responsesOf(route), status);
  const writable = writableTypes(ctx, Object.keys(declared?.contents ?? {}), data);
  return negotiate(writable, header(ctx, "accept")) ?? writable[0] ?? jsonType;
}

/** Chooses among the types that data can be written in. JSON is the last resort. */
export function chooseDataType(
  contract: ResponseContract,
  ctx: RequestCtx,
  result: DeclaredResult,
): string {
  const { status, content } = result;
  const named = namedTypeOf(result);
  if (!contract.offered && isSuccess(status)) {
    return named && isForData(ctx, named) ? named : jsonType;
  }

  const writable = writableTypes(ctx, typesFor(contract, result), content);
  const accept = header(ctx, "accept");
  if (named && writable.includes(named) && accepts(accept, named)) return named;
  const chosen = negotiate(writable, accept) ?? negotiate([jsonType], accept);
  if (chosen) return chosen;
  // A failure is worth more to the client than a 406 in its place.
  if (!isSuccess(status) || content === undefined) return writable[0] ?? jsonType;

  ctx.log.error(
    `${contract.route.path} offers ${ctx.responseType}, but its handler gave data for a ${status}. ` +
      "List that type for the status and add it to the app's formats, or return text or bytes.",
  );
  throw notAcceptable(writable.length > 0 ? writable : [jsonType]);
}
