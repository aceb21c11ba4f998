// Holds a handler to its route's `responses` option. Data is checked against the schema for its
// status and content type, and only the fields that the schema names are sent.

import { Markup, raw } from "../../html/markup.ts";
import { type CheckResult, checkValueAsync } from "../../schema/check-value.ts";
import { withCompiledParser } from "../../schema/compiled-parser.ts";
import type { BothyError } from "../../schema/error.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import { publicProblems, summarize } from "../../schema/problem.ts";
import { checkToWire, fromWire } from "../../schema/wire.ts";
import { cancelUnsent } from "../middleware/unsent-body.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { setThroughHono } from "../response/build-response.ts";
import { encodeData } from "../response/formats.ts";
import { Reply, type ReplyOptions } from "../response/handler-results.ts";
import { invalidResponse } from "../response/invalid-response.ts";
import { isFinishedBody } from "../response/render-result.ts";
import { mergeOptions, noOptions, ownTypeOf } from "../response/reply-options.ts";
import { isBlankList, OpenStream, settleResult } from "../response/settle-content.ts";
import type { RouteInfo } from "../routing/route-table.ts";
import type { Handler } from "../routing/route-types.ts";
import {
  chooseBodyType,
  chooseDataType,
  type DeclaredResult,
  type ResponseContract,
  schemaForData,
  schemaForType,
  takesStringAsData,
  takesType,
} from "./choose-type.ts";
import {
  type DeclaredResponse,
  isStructured,
  isSuccess,
  producedBy,
  responsesOf,
} from "./declared-bodies.ts";
import { isJson, jsonType, withCharset, withoutParameters } from "./media-types.ts";

function declaredFor(
  { responses }: ResponseContract,
  status: number,
): DeclaredResponse | undefined {
  const declared = responses[status] ?? responses[`${Math.floor(status / 100)}XX`];
  return declared ?? (isSuccess(status) ? undefined : responses.default);
}

/** Has no status, so the client gets a 500 and only the log gets the message. */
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

const sendAs = (type: string, body: unknown, options: ReplyOptions): Reply =>
  new Reply(body, mergeOptions(options, { headers: { "content-type": withCharset(type) } }));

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

  const schema = schemaForData(contents, type);
  const promisesNothing = !schema && !contract.offered && type === jsonType;
  if (promisesNothing) return new Reply(content, options);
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

function checkContent(
  contract: ResponseContract,
  ctx: RequestCtx,
  result: DeclaredResult,
): unknown {
  const { content, options, contents } = result;
  const ownType = withoutParameters(ownTypeOf(options));
  const isText = typeof content === "string";
  const isBlankPage = ctx.responseType === "text/html" && isBlankList(content);
  if (isBlankPage && !ownType) return new Reply(raw(""), options);

  if (isText || content instanceof Markup || isFinishedBody(content)) {
    const asGiven = new Reply(content, options);
    if (ownType) return isText ? checkText(contract, result, ownType, asGiven) : asGiven;

    const type = chooseBodyType(contract, ctx, result);
    if (!isText) return type && takesType(content, type) ? sendAs(type, content, options) : asGiven;
    if (type && !takesStringAsData(ctx, contents, type)) {
      return checkText(contract, result, type, sendAs(type, content, options));
    }
    if (!type && options.download !== undefined) return asGiven;
  }
  return checkData(contract, ctx, result, ownType ?? chooseDataType(contract, ctx, result));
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
