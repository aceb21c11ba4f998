// Checks a request against its route's `params`, `headers`, `query`, `form` and `body` schemas, and
// shows a refused form again through `onInvalid`.

import type { z } from "zod";
import type { CheckResult } from "../../schema/check-value.ts";
import { coerceFields } from "../../schema/coerce.ts";
import { coerceText } from "../../schema/coerce-text.ts";
import { withCompiledParser } from "../../schema/compiled-parser.ts";
import type { Problem } from "../../schema/problem.ts";
import { pathAsSent } from "../../schema/sent-indexes.ts";
import { fromWire } from "../../schema/wire.ts";
import { tokenField } from "../middleware/cross-site.tsx";
import { declaredTypeReader } from "../openapi/read-body.ts";
import { respond } from "../response/handler-results.ts";
import { explainInDev } from "../response/render-error.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import type { Handler } from "../routing/route-types.ts";
import { checkSent } from "../uploads/check-sent.ts";
import { readForm, readJson, readQuery } from "./body.ts";
import { formStateOf } from "./form-state.ts";
import { pointAtInput, refusalOf } from "./handler-errors.ts";
import { header } from "./headers.ts";
import { type InputSource, inputError } from "./input-errors.ts";
import type { FormEntries, RequestCtx } from "./request-ctx.ts";
import type { AcceptedInput } from "./sent-rows.ts";

/** The form field by which a form that is sent twice is known. Routes' schemas never see it. */
export const onceField = "_once";

const sourcesInOrder: readonly InputSource[] = ["params", "headers", "query", "form", "body"];

/** One schema of a route or of a group around it. */
interface InputCheck {
  source: InputSource;
  schema: z.ZodType;
  /** Whether the checked value joins what the ctx has under that key, rather than replacing it. */
  merges: boolean;
}

/** Returns the fields of an object schema, also where the object is piped into a transform. */
function shapeOf(schema: z.ZodType): Record<string, z.ZodType> {
  const { def } = schema as z.ZodObject | z.ZodPipe<z.ZodType>;
  if ("shape" in def) return def.shape;
  if ("in" in def) return shapeOf(def.in);
  return {};
}

async function readOwnFields(ctx: RequestCtx): Promise<FormEntries> {
  const entries = await readForm(ctx);
  return entries.filter(([name]) => name !== tokenField && name !== onceField);
}

/**
 * Reads and coerces the text of each field that a schema names. The other headers, or a group's
 * parameters, are left out so that a strict schema does not refuse them.
 */
function readNamedTexts(schema: z.ZodType, read: (name: string) => string | undefined): object {
  const entries: [string, unknown][] = [];
  for (const [name, field] of Object.entries(shapeOf(schema))) {
    const text = read(name);
    if (text !== undefined) entries.push([name, coerceText(field, text)]);
  }
  return Object.fromEntries(entries);
}

/** For each source, how to get the value that its schema is to check. */
const readers: Record<InputSource, (ctx: RequestCtx, schema: z.ZodType) => unknown> = {
  params: (ctx, schema) => readNamedTexts(schema, (name) => ctx.hono.req.param(name)),
  headers: (ctx, schema) => readNamedTexts(schema, (name) => header(ctx, name)),
  query: (ctx, schema) => coerceFields(schema, readQuery(ctx), "query"),
  form: async (ctx, schema) => coerceFields(schema, await readOwnFields(ctx)),
  body: (ctx, schema) => readJson(ctx).then((json) => fromWire(schema, json)),
};

const problemsAsSent = (sent: unknown, problems: Problem[]): Problem[] =>
  problems.map((problem) => ({ ...problem, path: pathAsSent(sent, problem.path) }));

/** Answers a refused form or query with the route's `onInvalid`, if the route has one. */
function withOnInvalid(route: RouteInfo, handler: Handler): Handler {
  const onInvalid = inherited(route, "onInvalid");
  if (!onInvalid) return handler;

  return async (ctx) => {
    try {
      return await handler(ctx);
    } catch (error) {
      const refusal = refusalOf(error);
      if (refusal?.source !== "form" && refusal?.source !== "query") throw error;
      explainInDev(ctx, error);

      const sent = refusal.source === "form" ? await readOwnFields(ctx) : readQuery(ctx);
      const form = formStateOf(sent, refusal.fields);
      if (refusal.source === "form") ctx.exchange.upload?.offerFiles(sent, form);
      const page = await onInvalid(ctx, form);
      return page instanceof Response ? page : respond(page, { status: 422 });
    }
  };
}

function checksOfRoute(route: RouteInfo): InputCheck[] {
  const checks: InputCheck[] = [];
  for (const source of sourcesInOrder) {
    const schemas = route.levels.flatMap((level) => level[source] ?? []);
    for (const [index, schema] of schemas.entries()) {
      // The ctx starts with every path parameter as text, and a schema need not name them all.
      checks.push({ source, schema, merges: source === "params" || index > 0 });
    }
  }
  return checks;
}

/** Puts the checked values of a route's schemas, and its groups', on the ctx for the handler. */
export function withInput(route: RouteInfo, handler: Handler): Handler {
  const checks = checksOfRoute(route);
  const readDeclared = declaredTypeReader(route);

  const checkThenHandle: Handler = async (ctx) => {
    const inputs = ctx as unknown as Record<InputSource, unknown>;
    const accepted: AcceptedInput[] = [];
    for (const { source, schema, merges } of checks) {
      const read = readDeclared?.(ctx, source) ?? readers[source];
      const value = await read(ctx, schema);
      const outcome = checkSent(ctx, withCompiledParser(schema), value);
      const result: CheckResult<unknown> = outcome instanceof Promise ? await outcome : outcome;
      if (!result.ok) throw inputError(ctx, source, problemsAsSent(value, result.problems));
      inputs[source] = merges ? Object.assign({}, inputs[source], result.value) : result.value;
      if (source === "form" || source === "body") {
        accepted.push({ source, schema, sent: value, value: result.value });
      }
    }
    try {
      return await handler(ctx);
    } catch (error) {
      throw pointAtInput(ctx, error, accepted);
    }
  };

  return withOnInvalid(route, checks.length === 0 ? handler : checkThenHandle);
}
