import { Markup } from "../../html/markup.ts";
import { type CheckResult, checkValueAsync } from "../../schema/check-value.ts";
import { withCompiledParser } from "../../schema/compiled-parser.ts";
import { BothyError } from "../../schema/error.ts";
import { ownValue } from "../../schema/objects.ts";
import { publicProblems, summarize } from "../../schema/problem.ts";
import { checkToWire, fromWire } from "../../schema/wire.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { Reply, respond } from "../response/handler-results.ts";
import { toJson } from "../response/to-json.ts";
import { setThrough } from "../routing/dispatch.ts";
import type { RouteInfo } from "../routing/route-table.ts";
import type { Handler } from "../routing/route-types.ts";
import { type Contents, isSuccess, producedBy, responsesOf } from "./declared-bodies.ts";
import { isJson, jsonType, matching } from "./media-types.ts";

const bareType = (header: string | null | undefined): string | undefined =>
  header?.split(";")[0]?.trim().toLowerCase();

const schemaFor = (contents: Contents = {}, type: string) =>
  (ownValue(contents, type) ?? matching(Object.entries(contents), ([range]) => range, type)?.[1])
    ?.schema;

const isRaw = (content: unknown): content is string | Uint8Array =>
  typeof content === "string" || content instanceof Uint8Array;

/**
 * Checks what a handler returns against the schema for its status and content type, and sends only what the schema
 * names. A failure is a 500, whose cause goes to the log without the values.
 */
export function withResponseCheck(route: RouteInfo, handler: Handler): Handler {
  const responses = responsesOf(route);
  const statuses = Object.keys(responses);
  if (statuses.length === 0 && !producedBy(route)) return handler;
  const guarded = Object.entries(responses).some(
    ([status, { contents }]) =>
      isSuccess(status) && Object.values(contents).some(({ schema }) => schema),
  );
  const declared = (status: number) =>
    responses[status] ??
    responses[`${Math.floor(status / 100)}XX`] ??
    (isSuccess(status) ? undefined : responses.default);

  const fault = (problem: string, details?: Record<string, unknown>): BothyError =>
    new BothyError("E_RESPONSE_INVALID", `${route.method} ${route.path} ${problem}`, { details });

  function passed(
    status: number,
    outcome: CheckResult<unknown> | Promise<CheckResult<unknown>>,
    send: (value: unknown) => unknown,
  ): unknown {
    if (outcome instanceof Promise) return outcome.then((ready) => passed(status, ready, send));
    if (outcome.ok) return send(outcome.value);
    const problem = `gave a ${status} response that did not pass its schema: ${summarize(outcome.problems)}`;
    throw fault(problem, { problems: publicProblems(outcome.problems) });
  }

  /** A finished `Response` can be refused, but not trimmed. */
  function checkResponse(response: Response): unknown {
    const type = bareType(response.headers.get("content-type")) ?? "";
    const schema = isJson(type) ? schemaFor(declared(response.status)?.contents, type) : undefined;
    if (!schema) return response;
    const json = response.clone().json();
    return passed(
      response.status,
      json.then((value) => checkValueAsync(schema, fromWire(schema, value))),
      () => response,
    );
  }

  function checkResult(ctx: RequestCtx, result: unknown): unknown {
    // Any thenable, since a handler may return a Drizzle query without awaiting it.
    if (typeof (result as PromiseLike<unknown> | undefined)?.then === "function") {
      return Promise.resolve(result).then((ready) => checkResult(ctx, ready));
    }
    const { content, options } = result instanceof Reply ? result : new Reply(result, {});
    if (content instanceof Response) return content === result ? checkResponse(content) : result;
    if (content instanceof Markup) return result;

    const status = options.status ?? setThrough(ctx.hono)?.status ?? 200;
    if (
      content === undefined &&
      (status === 204 || (options.status === undefined && responses[204]))
    )
      return result;
    const response = declared(status);
    // Otherwise forgetting `respond(…, { status: 201 })` would send every field unchecked.
    if (!response && guarded && isSuccess(status) && content !== undefined) {
      throw fault(
        `gave a ${status} response, but its responses are ${statuses.join(", ")}. Set the status with respond().`,
      );
    }

    const given = options.headers && bareType(new Headers(options.headers).get("content-type"));
    const wanted =
      isSuccess(status) && !ctx.responseType?.includes("*") ? ctx.responseType : undefined;
    const type = given ?? (wanted && (isJson(wanted) || isRaw(content)) ? wanted : jsonType);
    const asData = !isRaw(content) || (isJson(type) && given === undefined);
    const schema =
      schemaFor(response?.contents, type) ??
      (asData ? jsonSchemaOf(response?.contents) : undefined);
    const send = (body: unknown): unknown => {
      if (body === undefined || given !== undefined || type === jsonType)
        return result instanceof Reply ? respond(body, options) : body;
      const headers = {
        ...options.headers,
        "content-type": type.startsWith("text/") ? `${type}; charset=utf-8` : type,
      };
      return respond(asData ? toJson(body) : body, { ...options, headers });
    };
    if (!schema || content instanceof Uint8Array) return send(content);
    if (asData) return passed(status, checkToWire(withCompiledParser(schema), content), send);
    const value = isJson(type) ? fromWire(schema, JSON.parse(content as string)) : content;
    return passed(status, checkValueAsync(schema, value), () => send(content));
  }

  return (ctx) => checkResult(ctx, handler(ctx));
}

/** Data goes out as JSON whatever the client asked for, so it must not slip past the schema of the JSON. */
const jsonSchemaOf = (contents: Contents = {}) =>
  Object.entries(contents).find(([type]) => isJson(type))?.[1].schema;
