// Holds a request to its route's `produces`, `consumes` and `request` options.

import type { z } from "zod";
import { mediaTypeOf, readBytes } from "../request/body.ts";
import { unsupportedType } from "../request/body-errors.ts";
import { header } from "../request/headers.ts";
import { inputError } from "../request/input-errors.ts";
import type { WithFormats } from "../response/formats.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import type { Handler } from "../routing/route-types.ts";
import { checkSent } from "../uploads/check-sent.ts";
import {
  consumedBy,
  isSuccess,
  producedBy,
  requestOf,
  responsesOf,
  takesBody,
} from "./declared-bodies.ts";
import { bestMatch, jsonType, negotiate, notAcceptable, rulesOut } from "./media-types.ts";
import { readBody } from "./read-body.ts";

/**
 * A route with only a schema documents JSON without offering a choice. It serves a client whose
 * Accept header is careless, but not one that says `q=0`.
 */
function unlessJsonIsRuledOut(route: RouteInfo, handler: Handler): Handler {
  const documentsJson = Object.entries(responsesOf(route)).some(
    ([status, { contents }]) => isSuccess(status) && jsonType in contents,
  );
  if (!documentsJson) return handler;
  return (ctx) => {
    if (rulesOut(header(ctx, "accept"), jsonType)) throw notAcceptable([jsonType]);
    return handler(ctx);
  };
}

/**
 * Answers 406 where the client accepts nothing that the route produces, before the handler can
 * change anything. Otherwise sets `ctx.responseType`.
 */
export function withProduces(route: RouteInfo, handler: Handler): Handler {
  const offered = producedBy(route);
  if (!offered) return unlessJsonIsRuledOut(route, handler);
  const hasChoice = offered.length > 1 || offered.some((type) => type.endsWith("*"));

  return (ctx) => {
    if (hasChoice) ctx.hono.header("vary", "Accept", { append: true });
    ctx.responseType = negotiate(offered, header(ctx, "accept"));
    if (ctx.responseType === undefined) throw notAcceptable(offered);
    return handler(ctx);
  };
}

/** Returns the schemas of a route's `request` option, each with the types that it is for. */
function requestSchemasOf(
  route: RouteInfo,
  app: WithFormats,
): { range: string; schema: z.ZodType }[] {
  // request/input.ts checks the schema of a `body` or `form` option, with the rest of the input.
  const checkedLater = [inherited(route, "body"), inherited(route, "form")];
  const schemas = [];
  for (const [range, { schema }] of Object.entries(requestOf(route, app))) {
    if (schema && !checkedLater.includes(schema)) schemas.push({ range, schema });
  }
  return schemas;
}

/**
 * Answers 415 to a body of a type that the route does not consume. Any other body is checked by the
 * schema for its type, and becomes `ctx.body`.
 */
export function withConsumes(route: RouteInfo, handler: Handler): Handler {
  const consumed = consumedBy(route);
  if (!consumed || !takesBody(route)) return handler;
  let schemas: ReturnType<typeof requestSchemasOf> | undefined;

  return async (ctx) => {
    schemas ??= requestSchemasOf(route, ctx);
    const type = mediaTypeOf(ctx);
    const isAbsent = type === "" && (await readBytes(ctx)).byteLength === 0;
    const isConsumed = type !== "" && bestMatch(consumed, (range) => range, type) !== undefined;
    if (!isAbsent && !isConsumed) {
      throw unsupportedType(type, consumed, { headers: { accept: consumed.join(", ") } });
    }

    // With no body there is no type to choose by, so the first schema says whether one is needed.
    const match = isAbsent ? schemas[0] : bestMatch(schemas, ({ range }) => range, type);
    if (match) {
      const value = isAbsent ? undefined : await readBody(route, ctx, match.schema);
      const result = await checkSent(ctx, match.schema, value);
      if (!result.ok) throw inputError(ctx, "body", result.problems);
      Object.assign(ctx, { body: result.value });
    }
    return handler(ctx);
  };
}
