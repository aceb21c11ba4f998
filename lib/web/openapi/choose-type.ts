// Chooses the content type that a handler's result is sent in, and the schema that it must pass.

import type { z } from "zod";
import { Markup } from "../../html/markup.ts";
import { ownValue } from "../../schema/objects.ts";
import { header } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { isForData, isScalar } from "../response/formats.ts";
import type { Reply } from "../response/handler-results.ts";
import type { RouteInfo } from "../routing/route-table.ts";
import {
  type Contents,
  type DeclaredResponse,
  isStructured,
  isSuccess,
} from "./declared-bodies.ts";
import { bestMatch, isJson, jsonType, negotiate, notAcceptable } from "./media-types.ts";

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

/** Returns the types that a result may be sent in, best first. Ranges name none. */
function typesFor({ offered }: ResponseContract, { status, contents }: DeclaredResult): string[] {
  const types = (isSuccess(status) && offered) || Object.keys(contents);
  return types.filter((type) => !type.includes("*"));
}

/** Returns the type for text, bytes or markup that names none. */
export function chooseBodyType(
  contract: ResponseContract,
  ctx: RequestCtx,
  result: DeclaredResult,
): string | undefined {
  if (isSuccess(result.status)) {
    return ctx.responseType?.includes("*") ? undefined : ctx.responseType;
  }
  const types = typesFor(contract, result);
  return negotiate(types, header(ctx, "accept")) ?? types[0];
}

/** Chooses among the types that data can be written in. JSON is the last resort. */
export function chooseDataType(
  contract: ResponseContract,
  ctx: RequestCtx,
  result: DeclaredResult,
): string {
  const { status, content } = result;
  if (!contract.offered && isSuccess(status)) return jsonType;

  const writable = typesFor(contract, result).filter(
    (type) => isForData(ctx, type) || (type === "text/plain" && isScalar(content)),
  );
  const accept = header(ctx, "accept");
  const chosen = negotiate(writable, accept) ?? negotiate([jsonType], accept);
  if (chosen) return chosen;
  // A failure is worth more to the client than a 406 in its place.
  if (!isSuccess(status) || content === undefined) return writable[0] ?? jsonType;

  ctx.log.error(
    `${contract.route.path} offers ${ctx.responseType}, but its handler gave data. ` +
      "Add that type to the app's formats, or return text or bytes.",
  );
  throw notAcceptable(writable.length > 0 ? writable : [jsonType]);
}
