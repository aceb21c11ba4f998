// Holds a handler to its route's `responses` option. Data is checked against the schema for its
// status and content type, and only the fields that the schema names are sent.

import type { z } from "zod";
import { Markup } from "../../html/markup.ts";
import { type CheckResult, checkValueAsync } from "../../schema/check-value.ts";
import { withCompiledParser } from "../../schema/compiled-parser.ts";
import { BothyError } from "../../schema/error.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import { ownValue } from "../../schema/objects.ts";
import { publicProblems, summarize } from "../../schema/problem.ts";
import { checkToWire, fromWire } from "../../schema/wire.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { setThroughHono } from "../response/build-response.ts";
import { Reply, type ReplyOptions, respond } from "../response/handler-results.ts";
import { isThenable } from "../response/is-thenable.ts";
import { toJson } from "../response/to-json.ts";
import type { RouteInfo } from "../routing/route-table.ts";
import type { Handler } from "../routing/route-types.ts";
import {
  type Contents,
  type DeclaredResponse,
  isSuccess,
  producedBy,
  responsesOf,
} from "./declared-bodies.ts";
import { bestMatch, isJson, jsonType } from "./media-types.ts";

/** What a route promises of its responses, worked out once. */
interface ResponseContract {
  route: RouteInfo;
  /** By status, by range such as "4XX", or "default". */
  responses: Record<string, DeclaredResponse>;
  /** Whether any successful response has a schema. */
  checksSuccess: boolean;
}

const withoutParameters = (contentType: string | null): string | undefined =>
  contentType?.split(";")[0]?.trim().toLowerCase();

const isTextOrBytes = (content: unknown): content is string | Uint8Array =>
  typeof content === "string" || content instanceof Uint8Array;

function declaredFor(
  { responses }: ResponseContract,
  status: number,
): DeclaredResponse | undefined {
  const declared = responses[status] ?? responses[`${Math.floor(status / 100)}XX`];
  return declared ?? (isSuccess(status) ? undefined : responses.default);
}

function schemaForType(contents: Contents, type: string): z.ZodType | undefined {
  const content =
    ownValue(contents, type) ?? bestMatch(Object.entries(contents), ([range]) => range, type)?.[1];
  return content?.schema;
}

const schemaForAnyJson = (contents: Contents): z.ZodType | undefined =>
  Object.entries(contents).find(([type]) => isJson(type))?.[1].schema;

/** Has no status, so the client gets a 500 and only the log gets the message. */
function brokenContract(
  { route }: ResponseContract,
  problem: string,
  details?: Record<string, unknown>,
): BothyError {
  const message = `${route.method} ${route.path} ${problem}`;
  return new BothyError("E_RESPONSE_INVALID", message, { details });
}

/** Passes the checked value to `send`, or throws the problems, without the values at fault. */
function sendIfValid(
  contract: ResponseContract,
  status: number,
  outcome: MaybePromise<CheckResult<unknown>>,
  send: (value: unknown) => unknown,
): unknown {
  if (outcome instanceof Promise) {
    return outcome.then((ready) => sendIfValid(contract, status, ready, send));
  }
  if (outcome.ok) return send(outcome.value);

  const summary = summarize(outcome.problems);
  const problem = `gave a ${status} response that did not pass its schema: ${summary}`;
  throw brokenContract(contract, problem, { problems: publicProblems(outcome.problems) });
}

/** A finished `Response` can be refused, but not trimmed. */
function checkFinishedResponse(contract: ResponseContract, response: Response): unknown {
  const type = withoutParameters(response.headers.get("content-type")) ?? "";
  const declared = declaredFor(contract, response.status);
  const schema = declared && isJson(type) ? schemaForType(declared.contents, type) : undefined;
  if (!schema) return response;

  const json = response.clone().json();
  const outcome = json.then((value) => checkValueAsync(schema, fromWire(schema, value)));
  return sendIfValid(contract, response.status, outcome, () => response);
}

/** Returns the content type for a result that names none: the negotiated one, if that can be. */
function defaultTypeFor(ctx: RequestCtx, status: number, content: unknown): string {
  const negotiated = ctx.responseType;
  if (!negotiated || negotiated.includes("*") || !isSuccess(status)) return jsonType;
  return isJson(negotiated) || isTextOrBytes(content) ? negotiated : jsonType;
}

function respondAs(type: string, body: unknown, options: ReplyOptions): Reply {
  const contentType = type.startsWith("text/") ? `${type}; charset=utf-8` : type;
  return respond(body, {
    ...options,
    headers: { ...options.headers, "content-type": contentType },
  });
}

function checkResult(contract: ResponseContract, ctx: RequestCtx, result: unknown): unknown {
  if (isThenable(result)) {
    return Promise.resolve(result).then((ready) => checkResult(contract, ctx, ready));
  }
  if (result instanceof Response) return checkFinishedResponse(contract, result);

  const { content, options } = result instanceof Reply ? result : new Reply(result, {});
  if (content instanceof Response || content instanceof Markup) return result;

  const status = options.status ?? setThroughHono(ctx.hono).status;
  const mayBeEmpty = status === 204 || (options.status === undefined && contract.responses[204]);
  if (content === undefined && mayBeEmpty) return result;

  const declared = declaredFor(contract, status);
  // Otherwise forgetting `respond(…, { status: 201 })` would send every field unchecked.
  if (!declared && contract.checksSuccess && isSuccess(status) && content !== undefined) {
    const statuses = Object.keys(contract.responses).join(", ");
    throw brokenContract(
      contract,
      `gave a ${status} response, but its responses are ${statuses}. ` +
        "Set the status with respond().",
    );
  }

  const ownType =
    options.headers && withoutParameters(new Headers(options.headers).get("content-type"));
  const type = ownType ?? defaultTypeFor(ctx, status, content);
  // A string is data, to be written as JSON, unless it is already the text of its content type.
  const isData = !isTextOrBytes(content) || (isJson(type) && ownType === undefined);

  let schema = declared && schemaForType(declared.contents, type);
  // Data goes out as JSON whatever the client asked for, so it must not slip past JSON's schema.
  if (declared && isData) schema ??= schemaForAnyJson(declared.contents);

  const send = (body: unknown): unknown => {
    const needsType = body !== undefined && ownType === undefined && type !== jsonType;
    if (needsType) return respondAs(type, isData ? toJson(body) : body, options);
    return result instanceof Reply ? respond(body, options) : body;
  };

  if (!schema || content instanceof Uint8Array) return send(content);
  if (isData) {
    return sendIfValid(contract, status, checkToWire(withCompiledParser(schema), content), send);
  }

  // Finished text can be refused, but not trimmed.
  const value = isJson(type) ? fromWire(schema, JSON.parse(content as string)) : content;
  return sendIfValid(contract, status, checkValueAsync(schema, value), () => send(content));
}

/** Checks what a handler returns. A failure is a 500, whose cause goes to the log. */
export function withResponseCheck(route: RouteInfo, handler: Handler): Handler {
  const responses = responsesOf(route);
  if (Object.keys(responses).length === 0 && !producedBy(route)) return handler;

  const checksSuccess = Object.entries(responses).some(
    ([status, { contents }]) =>
      isSuccess(status) && Object.values(contents).some(({ schema }) => schema),
  );
  const contract = { route, responses, checksSuccess };
  return (ctx) => checkResult(contract, ctx, handler(ctx));
}
