// Reads a request's body in whichever of its route's content types it came.

import type { z } from "zod";
import { coerceFields } from "../../schema/coerce.ts";
import { coerceText } from "../../schema/coerce-text.ts";
import { BothyError } from "../../schema/error.ts";
import { unwrap } from "../../schema/structure.ts";
import { fromWire } from "../../schema/wire.ts";
import { defOf } from "../../schema/zod-internals.ts";
import { formTypes, mediaTypeOf, readBytes, readForm, readJson } from "../request/body.ts";
import { malformedBody } from "../request/body-errors.ts";
import type { InputSource } from "../request/input-errors.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { formatOf } from "../response/formats.ts";
import type { RouteInfo } from "../routing/route-table.ts";
import { consumedBy, isStructured, requestOf } from "./declared-bodies.ts";
import { isJson } from "./media-types.ts";

type BodyReader = (ctx: RequestCtx, schema: z.ZodType) => Promise<unknown>;

/** Bounds the depth, since schemas recurse. Each level is a set, as YAML can share its parts. */
function checkDepth(value: unknown, maxDepth: number): void {
  let level = new Set([value]);
  for (let depth = 0; level.size > 0; depth++) {
    const below = new Set<unknown>();
    for (const item of level) {
      if (typeof item !== "object" || item === null || ArrayBuffer.isView(item)) continue;
      if (depth >= maxDepth) {
        throw malformedBody(`The body is nested more than ${maxDepth} levels deep.`);
      }
      const isCollection = item instanceof Set || item instanceof Map;
      for (const part of isCollection ? item.values() : Object.values(item)) {
        if (typeof part === "object") below.add(part);
      }
    }
    level = below;
  }
}

async function decode(ctx: RequestCtx, type: string, bytes: Uint8Array): Promise<unknown> {
  try {
    return await formatOf(ctx, type)?.decode?.(new TextDecoder().decode(bytes), bytes);
  } catch (error) {
    // A parser's message may hold anything. To say more, a format throws `httpError`.
    throw error instanceof BothyError ? error : malformedBody(`This is not valid ${type}.`, error);
  }
}

/** A schema of a string that is also the one for JSON describes data, and not the body's text. */
const isSharedWithJson = (route: RouteInfo, schema: z.ZodType): boolean =>
  Object.entries(requestOf(route)).some(([type, body]) => isJson(type) && body.schema === schema);

/** Returns the body as the value that the schema for its content type is to check. */
export async function readBody(
  route: RouteInfo,
  ctx: RequestCtx,
  schema: z.ZodType,
): Promise<unknown> {
  const type = mediaTypeOf(ctx);
  const hasFormat = formatOf(ctx, type)?.decode !== undefined;
  if (isJson(type) && !hasFormat) return fromWire(schema, await readJson(ctx));
  if (formTypes.includes(type) && !hasFormat) return coerceFields(schema, await readForm(ctx));

  const bytes = new Uint8Array(await readBytes(ctx));
  const kind = defOf(unwrap(schema)).type;
  if (kind === "file") return new File([bytes], "body", { type });

  if (hasFormat && (kind !== "string" || isJson(type) || isSharedWithJson(route, schema))) {
    const value = await decode(ctx, type, bytes);
    checkDepth(value, ctx.config.MAX_JSON_DEPTH);
    return fromWire(schema, value);
  }
  if (isStructured(schema)) {
    ctx.log.error(`${ctx.exchange.pattern} takes ${type}, but the app's formats cannot decode it.`);
    throw new BothyError("E_MEDIA_TYPE", `This address cannot read ${type}.`, { status: 415 });
  }
  return coerceText(schema, new TextDecoder().decode(bytes));
}

/**
 * For a route that lists the types it takes, returns a function that gives the reader for its
 * `body` or `form`, where the request has another type than that option reads by itself.
 */
export function declaredTypeReader(
  route: RouteInfo,
): ((ctx: RequestCtx, source: InputSource) => BodyReader | undefined) | undefined {
  if (!consumedBy(route)) return undefined;
  const read: BodyReader = (ctx, schema) => readBody(route, ctx, schema);
  return (ctx, source) => {
    const type = mediaTypeOf(ctx);
    const isOtherType = source === "body" || (source === "form" && !formTypes.includes(type));
    return isOtherType && type !== "" ? read : undefined;
  };
}
