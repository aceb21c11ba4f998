// Holds a handler to its route's `responses` option. Data is checked against the schema for its
// status and content type, and only the fields that the schema names are sent.

import type { z } from "zod";
import { Markup } from "../../html/markup.ts";
import { type CheckResult, checkValueAsync } from "../../schema/check-value.ts";
import { withCompiledParser } from "../../schema/compiled-parser.ts";
import type { BothyError } from "../../schema/error.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import { ownValue } from "../../schema/objects.ts";
import { publicProblems, summarize } from "../../schema/problem.ts";
import { checkToWire, fromWire } from "../../schema/wire.ts";
import { cancelUnsent } from "../middleware/unsent-body.ts";
import { header } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { setThroughHono } from "../response/build-response.ts";
import { encodeData, isForData } from "../response/formats.ts";
import { Reply, type ReplyOptions } from "../response/handler-results.ts";
import { invalidResponse } from "../response/invalid-response.ts";
import { isFinishedBody } from "../response/render-result.ts";
import { mergeOptions, noOptions, ownTypeOf } from "../response/reply-options.ts";
import { OpenStream, settleResult } from "../response/settle-content.ts";
import type { RouteInfo } from "../routing/route-table.ts";
import type { Handler } from "../routing/route-types.ts";
import {
  type Contents,
  type DeclaredResponse,
  isStructured,
  isSuccess,
  producedBy,
  responsesOf,
} from "./declared-bodies.ts";
import {
  bestMatch,
  isJson,
  jsonType,
  negotiate,
  notAcceptable,
  withCharset,
  withoutParameters,
} from "./media-types.ts";

/** What a route promises of its responses, worked out once. */
interface ResponseContract {
  route: RouteInfo;
  /** By status, by range such as "4XX", or "default". */
  responses: Record<string, DeclaredResponse>;
  /** Whether any successful response has a schema. */
  checksSuccess: boolean;
  /** The types of its successful responses, if it names them. */
  offered: readonly string[] | undefined;
}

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

/** Data must not slip past a schema by going out in a type that has none, or only one for text. */
function schemaForData(contents: Contents, type: string): z.ZodType | undefined {
  const own = schemaForType(contents, type);
  if (own && (isJson(type) || isStructured(own))) return own;

  const entries = Object.entries(contents);
  const ofJson = entries.find(([other, { schema }]) => schema && isJson(other));
  const ofAny = ofJson ?? entries.find(([, { schema }]) => schema && isStructured(schema));
  return ofAny?.[1].schema;
}

function brokenContract(
  { route }: ResponseContract,
  problem: string,
  details?: Record<string, unknown>,
): BothyError {
  return invalidResponse(`${route.method} ${route.path} ${problem}`, details);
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
function checkResponse(contract: ResponseContract, response: Response): unknown {
  const type = withoutParameters(response.headers.get("content-type")) ?? "";
  const declared = declaredFor(contract, response.status);
  const schema = declared && isJson(type) ? schemaForType(declared.contents, type) : undefined;
  if (!schema) return response;

  const json = response.clone().json();
  const outcome = json.then((value) => checkValueAsync(schema, fromWire(schema, value)));
  return sendIfValid(contract, response.status, outcome, () => response);
}

/** One settled result, and what the route declares for its status. */
interface DeclaredResult extends Reply {
  status: number;
  contents: Contents;
}

/** Returns the types that a result may be sent in, best first. Ranges name none. */
function typesFor({ offered }: ResponseContract, { status, contents }: DeclaredResult): string[] {
  const declared = Object.keys(contents);
  const types = isSuccess(status) ? (offered ?? declared) : declared;
  return types.filter((type) => !type.includes("*"));
}

const sendAs = (type: string, body: unknown, options: ReplyOptions): Reply =>
  new Reply(body, mergeOptions(options, { headers: { "content-type": withCharset(type) } }));

/** Chooses among the types that data can be written in. JSON is the last resort. */
function chooseDataType(
  contract: ResponseContract,
  ctx: RequestCtx,
  result: DeclaredResult,
): string {
  const types = typesFor(contract, result);
  const isScalar = typeof result.content !== "object";
  const writable = types.filter(
    (type) => isForData(ctx, type) || (isScalar && type === "text/plain"),
  );
  const accept = header(ctx, "accept");
  const chosen = negotiate(writable, accept) ?? negotiate([jsonType], accept);
  if (chosen) return chosen;
  // A failure is worth more to the client than a 406 in its place.
  if (!contract.offered || !isSuccess(result.status)) return writable[0] ?? jsonType;

  ctx.log.error(
    `${contract.route.path} offers ${ctx.responseType}, but its handler gave data. ` +
      "Add that type to the app's formats, or return text or bytes.",
  );
  throw notAcceptable(writable.length > 0 ? writable : [jsonType]);
}

function checkData(
  contract: ResponseContract,
  ctx: RequestCtx,
  result: DeclaredResult,
  type: string,
): unknown {
  const { content, options, status, contents } = result;
  const send = (data: unknown): unknown => {
    const isPlainJson = type === jsonType && ctx.exchange.json && options === noOptions;
    if (isPlainJson) return data;
    if (data === undefined) return new Reply(data, options);
    return andThen(encodeData(ctx, data, type), (body) =>
      ownTypeOf(options) ? new Reply(body, options) : sendAs(type, body, options),
    );
  };

  const schema = schemaForData(contents, type) ?? schemaForType(contents, type);
  if (!schema) return send(content);
  return sendIfValid(contract, status, checkToWire(withCompiledParser(schema), content), send);
}

/** Finished text can be refused, but not trimmed. Only JSON is read for a schema of data. */
function checkText(
  contract: ResponseContract,
  result: DeclaredResult,
  type: string,
  reply: Reply,
): unknown {
  const schema = schemaForType(result.contents, type);
  if (!schema || (!isJson(type) && isStructured(schema))) return reply;
  const text = result.content as string;
  const value = isJson(type) ? fromWire(schema, JSON.parse(text)) : text;
  return sendIfValid(contract, result.status, checkValueAsync(schema, value), () => reply);
}

/** Returns the type for text, bytes or markup that names none. */
function negotiatedType(
  contract: ResponseContract,
  ctx: RequestCtx,
  result: DeclaredResult,
): string | undefined {
  if (isSuccess(result.status))
    return ctx.responseType?.includes("*") ? undefined : ctx.responseType;
  const types = typesFor(contract, result);
  return negotiate(types, header(ctx, "accept")) ?? types[0];
}

function checkContent(
  contract: ResponseContract,
  ctx: RequestCtx,
  result: DeclaredResult,
): unknown {
  const { content, options } = result;
  const ownType = withoutParameters(ownTypeOf(options));
  const isText = typeof content === "string";

  if (isText || content instanceof Markup || isFinishedBody(content)) {
    const asGiven = new Reply(content, options);
    if (ownType) return isText ? checkText(contract, result, ownType, asGiven) : asGiven;

    const type = negotiatedType(contract, ctx, result);
    if (!isText) return type && takesType(content, type) ? sendAs(type, content, options) : asGiven;
    // A string is data, to be written as JSON, unless it is already the text of its content type.
    if (type && !isJson(type))
      return checkText(contract, result, type, sendAs(type, content, options));
    if (!type && options.download !== undefined) return asGiven;
  }
  return checkData(contract, ctx, result, ownType ?? chooseDataType(contract, ctx, result));
}

/** Whether content that is no data is sent as the negotiated type, and not as one of its own. */
function takesType(content: unknown, type: string): boolean {
  if (content instanceof Markup) return type.endsWith("xml");
  if (content instanceof Blob) return content.type === "";
  return !(content instanceof FormData || content instanceof URLSearchParams);
}

function checkReply(contract: ResponseContract, ctx: RequestCtx, reply: Reply): unknown {
  const { content, options } = reply;
  if (content instanceof Response) {
    return andThen(checkResponse(contract, content), () => reply);
  }

  const status = options.status ?? setThroughHono(ctx.hono).status;
  const mayBeEmpty = status === 204 || (options.status === undefined && contract.responses[204]);
  if (content === undefined && mayBeEmpty) return reply;

  const declared = declaredFor(contract, status);
  // Otherwise forgetting `respond(…, { status: 201 })` would send every field unchecked.
  const needsSchema = content !== undefined && !(content instanceof Markup);
  if (!declared && contract.checksSuccess && isSuccess(status) && needsSchema) {
    if (content instanceof OpenStream) cancelUnsent(content.body);
    const statuses = Object.keys(contract.responses).join(", ");
    throw brokenContract(
      contract,
      `gave a ${status} response, but its responses are ${statuses}. ` +
        "Set the status with respond().",
    );
  }
  return checkContent(contract, ctx, {
    content,
    options,
    status,
    contents: declared?.contents ?? {},
  });
}

/** Checks what a handler returns. A failure is a 500, whose cause goes to the log. */
export function withResponseCheck(route: RouteInfo, handler: Handler): Handler {
  const responses = responsesOf(route);
  const offered = producedBy(route);
  if (Object.keys(responses).length === 0 && !offered) return handler;

  const checksSuccess = Object.entries(responses).some(
    ([status, { contents }]) =>
      isSuccess(status) && Object.values(contents).some(({ schema }) => schema),
  );
  const contract = { route, responses, checksSuccess, offered };
  return (ctx) => {
    // Under JSON, strings are data, as they are where no type is offered.
    const offeredType =
      ctx.responseType && !isJson(ctx.responseType) ? ctx.responseType : undefined;
    const settled = settleResult(ctx, handler(ctx), offeredType);
    return andThen(settled, (reply) => checkReply(contract, ctx, reply));
  };
}
