// Checks a request against its route's `params`, `headers`, `query`, `form` and `body` schemas, and
// shows a refused form again through `onInvalid`.

import type { z } from "zod";
import { type CheckResult, checkValueAsync } from "../../schema/check-value.ts";
import { coerceFields } from "../../schema/coerce.ts";
import { coerceText } from "../../schema/coerce-text.ts";
import { withCompiledParser } from "../../schema/compiled-parser.ts";
import { BothyError } from "../../schema/error.ts";
import { fieldKey } from "../../schema/field-names.ts";
import { fromWire } from "../../schema/wire.ts";
import { tokenField } from "../middleware/cross-site.tsx";
import { respond } from "../response/handler-results.ts";
import { explainInDev } from "../response/render-error.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import type { FormState, Handler } from "../routing/route-types.ts";
import { readForm, readJson, readQuery } from "./body.ts";
import { header } from "./headers.ts";
import { type InputSource, inputError, type RefusalDetails } from "./input-errors.ts";
import type { FormEntries, RequestCtx } from "./request-ctx.ts";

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

async function readFormWithoutToken(ctx: RequestCtx): Promise<FormEntries> {
  const entries = await readForm(ctx);
  return entries.filter(([name]) => name !== tokenField);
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
  form: async (ctx, schema) => coerceFields(schema, await readFormWithoutToken(ctx)),
  body: (ctx, schema) => readJson(ctx).then((json) => fromWire(schema, json)),
};

function formStateOf(sent: FormEntries, messages: Record<string, string>): FormState {
  // The client chooses the names, and may send "__proto__" or "constructor".
  const form: FormState = {
    values: Object.create(null),
    lists: Object.create(null),
    errors: Object.create(null),
  };
  Object.assign(form.errors, messages);

  for (const [name, value] of sent) {
    // A message is also found under the name as the form spells it, such as "a[b]" for "a.b".
    const message = form.errors[fieldKey(name)];
    if (message !== undefined) form.errors[name] = message;

    if (typeof value !== "string") continue;
    form.values[name] = value;
    form.lists[name] ??= [];
    form.lists[name].push(value);
  }
  return form;
}

function refusalDetailsOf(error: unknown): RefusalDetails | undefined {
  const isInvalidInput = error instanceof BothyError && error.code === "E_INPUT_INVALID";
  return isInvalidInput ? (error.details as RefusalDetails | undefined) : undefined;
}

/** Answers a refused form or query with the route's `onInvalid`, if the route has one. */
function withOnInvalid(route: RouteInfo, handler: Handler): Handler {
  const onInvalid = inherited(route, "onInvalid");
  if (!onInvalid) return handler;

  return async (ctx) => {
    try {
      return await handler(ctx);
    } catch (error) {
      const refusal = refusalDetailsOf(error);
      if (refusal?.source !== "form" && refusal?.source !== "query") throw error;
      explainInDev(ctx, error);

      const sent = refusal.source === "form" ? await readFormWithoutToken(ctx) : readQuery(ctx);
      const page = await onInvalid(ctx, formStateOf(sent, refusal.fields));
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

  const checkThenHandle: Handler = async (ctx) => {
    const inputs = ctx as unknown as Record<InputSource, unknown>;
    for (const { source, schema, merges } of checks) {
      const value = await readers[source](ctx, schema);
      const outcome = checkValueAsync(withCompiledParser(schema), value);
      const result: CheckResult<unknown> = outcome instanceof Promise ? await outcome : outcome;
      if (!result.ok) throw inputError(ctx, source, result.problems);
      inputs[source] = merges ? Object.assign({}, inputs[source], result.value) : result.value;
    }
    return handler(ctx);
  };

  return withOnInvalid(route, checks.length === 0 ? handler : checkThenHandle);
}
