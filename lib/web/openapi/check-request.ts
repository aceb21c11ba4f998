// Holds a request to its route's `produces`, `consumes` and `request` options.

import type { z } from "zod";
import { checkValueAsync } from "../../schema/check-value.ts";
import { coerceFields } from "../../schema/coerce.ts";
import { coerceText } from "../../schema/coerce-text.ts";
import { BothyError } from "../../schema/error.ts";
import { publicProblems, summarize } from "../../schema/problem.ts";
import { unwrap } from "../../schema/structure.ts";
import { fromWire } from "../../schema/wire.ts";
import { defOf } from "../../schema/zod-internals.ts";
import { formTypes, mediaTypeOf, readBytes, readForm, readJson } from "../request/body.ts";
import { unsupportedType } from "../request/body-errors.ts";
import { header } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import type { Handler } from "../routing/route-types.ts";
import { consumedBy, producedBy, requestOf, takesBody } from "./declared-bodies.ts";
import { bestMatch, isJson, negotiate } from "./media-types.ts";

/**
 * Answers 406 where the client accepts nothing that the route produces, before the handler can
 * change anything. Otherwise sets `ctx.responseType`.
 */
export function withProduces(route: RouteInfo, handler: Handler): Handler {
  const offered = producedBy(route);
  if (!offered) return handler;

  return (ctx) => {
    if (offered.length > 1) ctx.hono.header("vary", "Accept", { append: true });
    ctx.responseType = negotiate(offered, header(ctx, "accept"));
    if (ctx.responseType !== undefined) return handler(ctx);

    const types = offered.join(" or ");
    const message = `This address answers in ${types}, which the Accept header does not allow.`;
    throw new BothyError("E_NOT_ACCEPTABLE", message, { status: 406 });
  };
}

/** Returns the body as the value that the schema for its content type is to check. */
async function readBody(ctx: RequestCtx, type: string, schema: z.ZodType): Promise<unknown> {
  if (isJson(type)) return fromWire(schema, await readJson(ctx));
  if (formTypes.includes(type)) return coerceFields(schema, await readForm(ctx));

  const bytes = await readBytes(ctx);
  if (defOf(unwrap(schema)).type === "file") return new File([bytes], "body", { type });
  return coerceText(schema, new TextDecoder().decode(bytes));
}

async function checkBody(schema: z.ZodType, value: unknown): Promise<unknown> {
  const result = await checkValueAsync(schema, value);
  if (result.ok) return result.value;

  const errors = publicProblems(result.problems).map((problem) => ({ in: "body", ...problem }));
  const message = `The request's body did not pass its schema: ${summarize(result.problems)}`;
  throw new BothyError("E_INPUT_INVALID", message, { status: 400, details: { errors } });
}

/** Returns the schemas of a route's `request` option, each with the types that it is for. */
function requestSchemasOf(route: RouteInfo): { range: string; schema: z.ZodType }[] {
  // request/input.ts checks the schema of a `body` or `form` option, with the rest of the input.
  const checkedLater = [inherited(route, "body"), inherited(route, "form")];
  const schemas = [];
  for (const [range, { schema }] of Object.entries(requestOf(route))) {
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
  const schemas = requestSchemasOf(route);

  return async (ctx) => {
    const type = mediaTypeOf(ctx);
    const isAbsent = type === "" && (await readBytes(ctx)).byteLength === 0;
    const isConsumed = type !== "" && bestMatch(consumed, (range) => range, type) !== undefined;
    if (!isAbsent && !isConsumed) {
      throw unsupportedType(type, consumed, { headers: { accept: consumed.join(", ") } });
    }

    // With no body there is no type to choose by, so the first schema says whether one is needed.
    const match = isAbsent ? schemas[0] : bestMatch(schemas, ({ range }) => range, type);
    if (match) {
      const value = isAbsent ? undefined : await readBody(ctx, type, match.schema);
      Object.assign(ctx, { body: await checkBody(match.schema, value) });
    }
    return handler(ctx);
  };
}
