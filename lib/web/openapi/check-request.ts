import type { z } from "zod";
import { checkValueAsync } from "../../schema/check-value.ts";
import { coerceFields } from "../../schema/coerce.ts";
import { coerceText } from "../../schema/coerce-text.ts";
import { BothyError } from "../../schema/error.ts";
import { publicProblems, summarize } from "../../schema/problem.ts";
import { unwrap } from "../../schema/structure.ts";
import { fromWire } from "../../schema/wire.ts";
import { defOf } from "../../schema/zod-internals.ts";
import { formTypes, mediaType, readForm, readJson } from "../request/body.ts";
import { header } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import type { Handler } from "../routing/route-types.ts";
import { consumedBy, producedBy, requestOf, takesBody } from "./declared-bodies.ts";
import { isJson, matching, negotiate } from "./media-types.ts";

/** Answers 406 where the client accepts nothing that the route produces, before the handler can change anything. */
export function withProduces(route: RouteInfo, handler: Handler): Handler {
  const offered = producedBy(route);
  if (!offered) return handler;
  return (ctx) => {
    if (offered.length > 1) ctx.hono.header("vary", "Accept", { append: true });
    ctx.responseType = negotiate(offered, header(ctx, "accept"));
    if (ctx.responseType !== undefined) return handler(ctx);
    const message = `This address answers in ${offered.join(" or ")}, which the Accept header does not allow.`;
    throw new BothyError("E_NOT_ACCEPTABLE", message, { status: 406 });
  };
}

function readBytes(ctx: RequestCtx): Promise<ArrayBuffer> {
  return ctx.hono.req.arrayBuffer().catch((cause) => {
    throw new BothyError("E_BODY_MALFORMED", "The request ended before its body did.", {
      status: 400,
      cause,
    });
  });
}

async function readBody(ctx: RequestCtx, type: string, schema: z.ZodType): Promise<unknown> {
  if (isJson(type)) return fromWire(schema, await readJson(ctx));
  if (formTypes.includes(type)) return coerceFields(schema, await readForm(ctx));
  const bytes = await readBytes(ctx);
  if (defOf(unwrap(schema)).type === "file") return new File([bytes], "body", { type });
  return coerceText(schema, new TextDecoder().decode(bytes));
}

async function checkedBody(schema: z.ZodType, value: unknown): Promise<unknown> {
  const result = await checkValueAsync(schema, value);
  if (result.ok) return result.value;
  const errors = publicProblems(result.problems).map((problem) => ({ in: "body", ...problem }));
  const message = `The request's body did not pass its schema: ${summarize(result.problems)}`;
  throw new BothyError("E_INPUT_INVALID", message, { status: 400, details: { errors } });
}

/** Answers 415 to a body of a type that the route does not consume, and checks one by the schema for its type. */
export function withConsumes(route: RouteInfo, handler: Handler): Handler {
  const taken = consumedBy(route);
  if (!taken || !takesBody(route)) return handler;
  // The schema of a `body` or `form` option is checked with the rest of the input.
  const checkedLater = [inherited(route, "body"), inherited(route, "form")];
  const schemas = Object.entries(requestOf(route)).flatMap(([range, { schema }]) =>
    schema && !checkedLater.includes(schema) ? [{ range, schema }] : [],
  );
  return async (ctx) => {
    const type = mediaType(ctx);
    const absent = type === "" && (await readBytes(ctx)).byteLength === 0;
    if (!absent && (type === "" || !matching(taken, (range) => range, type))) {
      const message = `The Content-Type must be ${taken.join(" or ")}, not ${JSON.stringify(type)}.`;
      throw new BothyError("E_MEDIA_TYPE", message, {
        status: 415,
        details: { headers: { accept: taken.join(", ") } },
      });
    }
    const { schema } = (absent ? schemas[0] : matching(schemas, ({ range }) => range, type)) ?? {};
    if (schema)
      Object.assign(ctx, {
        body: await checkedBody(schema, absent ? undefined : await readBody(ctx, type, schema)),
      });
    return handler(ctx);
  };
}
