import type { z } from "zod";
import { type CheckResult, checkValueAsync } from "../../schema/check-value.ts";
import { coerceFields } from "../../schema/coerce.ts";
import { coerceText } from "../../schema/coerce-text.ts";
import { withCompiledParser } from "../../schema/compiled-parser.ts";
import { BothyError } from "../../schema/error.ts";
import { fieldKey } from "../../schema/field-names.ts";
import { fieldMessages } from "../../schema/humanize.ts";
import { type Problem, publicProblems, summarize } from "../../schema/problem.ts";
import { fromWire } from "../../schema/wire.ts";
import { tokenField } from "../middleware/cross-site.tsx";
import { httpError, respond } from "../response/handler-results.ts";
import { explainInDev } from "../response/render-error.ts";
import { inherited, type RouteInfo } from "../routing/route-table.ts";
import type { FormState, Handler } from "../routing/route-types.ts";
import { type Fields, readForm, readJson, readQuery } from "./body.ts";
import { header, wantsJson } from "./headers.ts";
import type { RequestCtx } from "./request-ctx.ts";

const sources = ["params", "headers", "query", "form", "body"] as const;
type Source = (typeof sources)[number];

const shapeOf = (schema: z.ZodType): Record<string, z.ZodType> => {
  const { def } = schema as z.ZodObject | z.ZodPipe<z.ZodType>;
  return "shape" in def ? def.shape : "in" in def ? shapeOf(def.in) : {};
};

const formFields = async (ctx: RequestCtx): Promise<Fields> =>
  (await readForm(ctx)).filter(([name]) => name !== tokenField);

/** Picks the schema's own keys, so that a strict one is not upset by the other headers or a group's parameters. */
function texts(schema: z.ZodType, read: (name: string) => string | undefined): object {
  const entries = Object.entries(shapeOf(schema)).map(
    ([name, field]) => [name, read(name), field] as const,
  );
  return Object.fromEntries(
    entries.flatMap(([name, text, field]) =>
      text === undefined ? [] : [[name, coerceText(field, text)]],
    ),
  );
}

const readers: Record<Source, (ctx: RequestCtx, schema: z.ZodType) => unknown> = {
  params: (ctx, schema) => texts(schema, (name) => ctx.hono.req.param(name)),
  headers: (ctx, schema) => texts(schema, (name) => header(ctx, name)),
  query: (ctx, schema) => coerceFields(schema, readQuery(ctx), "query"),
  form: async (ctx, schema) => coerceFields(schema, await formFields(ctx)),
  body: (ctx, schema) => readJson(ctx).then((json) => fromWire(schema, json)),
};

/** The messages for some problems, in the language that the browser asks for. */
export const messagesFor = (ctx: RequestCtx, problems: Problem[]): Record<string, string> =>
  fieldMessages(problems, { locale: header(ctx, "accept-language"), ...ctx.messages });

const asText = (fields: Record<string, string>): string =>
  Object.entries(fields)
    .map(([name, message]) => (name ? `${name}: ${message}` : message))
    .join("\n");

/**
 * An error that sends the form back through its route's `onInvalid`, for what only the handler can know.
 *
 * @example throw formError({ name: "That name is taken." });
 */
export function formError(fields: Record<string, string>): BothyError {
  const errors = Object.entries(fields).map(([name, message]) => ({
    in: "form",
    path: name ? name.split(".") : [],
    rule: "custom",
    message,
  }));
  return new BothyError("E_INPUT_INVALID", asText(fields), {
    status: 422,
    details: { fields, errors, source: "form" },
  });
}

function refusal(ctx: RequestCtx, source: Source, problems: Problem[]): BothyError {
  const json = wantsJson(ctx);
  // To a person, an address with a malformed id is a page that does not exist.
  if (source === "params" && !json) return httpError(404);
  const fields = messagesFor(ctx, problems);
  const errors = publicProblems(problems).map((problem) => ({ in: source, ...problem }));
  const message = json
    ? `The request's ${source} did not pass its schema: ${summarize(problems)}`
    : asText(fields);
  const status = source === "form" && !ctx.exchange.json ? 422 : 400;
  return new BothyError("E_INPUT_INVALID", message, {
    status,
    details: { fields, errors, source },
  });
}

function formState(sent: Fields, messages: Record<string, string>): FormState {
  const form: FormState = {
    values: Object.create(null),
    lists: Object.create(null),
    errors: Object.create(null),
  };
  Object.assign(form.errors, messages);
  for (const [name, value] of sent) {
    const message = form.errors[fieldKey(name)];
    if (message !== undefined) form.errors[name] = message;
    if (typeof value !== "string") continue;
    form.values[name] = value;
    form.lists[name] ??= [];
    form.lists[name].push(value);
  }
  return form;
}

function withFormAgain(route: RouteInfo, handler: Handler): Handler {
  const onInvalid = inherited(route, "onInvalid");
  if (!onInvalid) return handler;
  return async (ctx) => {
    try {
      return await handler(ctx);
    } catch (error) {
      const { fields, source } =
        (error instanceof BothyError && error.code === "E_INPUT_INVALID" && error.details) || {};
      if (source !== "form" && source !== "query") throw error;
      explainInDev(ctx, error);
      const sent = source === "form" ? await formFields(ctx) : readQuery(ctx);
      const again = await onInvalid(ctx, formState(sent, fields as Record<string, string>));
      return again instanceof Response ? again : respond(again, { status: 422 });
    }
  };
}

/** Puts the checked values of a route's schemas, and of its groups', on the ctx before the handler runs. */
export function withInput(route: RouteInfo, handler: Handler): Handler {
  const checks = sources.flatMap((source) =>
    route.levels
      .flatMap((level) => level[source] ?? [])
      .map((schema, index) => ({ source, schema, adds: source === "params" || index > 0 })),
  );
  const checkThenHandle: Handler = async (ctx) => {
    const values = ctx as unknown as Record<Source, unknown>;
    for (const { source, schema, adds } of checks) {
      const outcome = checkValueAsync(
        withCompiledParser(schema),
        await readers[source](ctx, schema),
      );
      const result: CheckResult<unknown> = outcome instanceof Promise ? await outcome : outcome;
      if (!result.ok) throw refusal(ctx, source, result.problems);
      values[source] = adds ? Object.assign({}, values[source], result.value) : result.value;
    }
    return handler(ctx);
  };
  return withFormAgain(route, checks.length === 0 ? handler : checkThenHandle);
}
