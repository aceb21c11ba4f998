// Holds a handler to its route's `responses` option. Data is checked against the schema for its
// status and content type, and only the fields that the schema names are sent.

import { Markup, raw } from "../../html/markup.ts";
import { type CheckResult, checkValueAsync } from "../../schema/check-value.ts";
import type { BothyError } from "../../schema/error.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import { publicProblems, summarize } from "../../schema/problem.ts";
import { fromWire } from "../../schema/wire.ts";
import { cancelUnsent } from "../middleware/unsent-body.ts";
import { header } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { encodeData, isForData } from "../response/formats.ts";
import { Reply, type ReplyOptions } from "../response/handler-results.ts";
import { setThroughHono, typeThroughHono } from "../response/hono-headers.ts";
import { invalidResponse } from "../response/invalid-response.ts";
import { isBlankList } from "../response/lists.ts";
import { isFinishedBody } from "../response/render-result.ts";
import { mergeOptions, noOptions, ownTypeOf } from "../response/reply-options.ts";
import { settleResult } from "../response/settle-content.ts";
import { type Expected, OpenStream } from "../response/settle-iterable.ts";
import type { RouteInfo } from "../routing/route-table.ts";
import type { Handler } from "../routing/route-types.ts";
import { checkAnswer } from "./check-answer.ts";
import {
  chooseBodyType,
  chooseDataType,
  type DeclaredResult,
  declaredFor,
  type ResponseContract,
  schemaForData,
  schemaForType,
  takesStringAsData,
  takesType,
} from "./choose-type.ts";
import {
  isStructured,
  isSuccess,
  listsStrings,
  producedBy,
  responsesOf,
} from "./declared-bodies.ts";
import { accepts, isJson, jsonType, withCharset, withoutParameters } from "./media-types.ts";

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

const sendAs = (type: string, body: unknown, options: ReplyOptions): Reply =>
  new Reply(body, mergeOptions(options, { headers: { "content-type": withCharset(type) } }));

/** Returns a result with its status, and what the route declares for that. */
function withDeclared(contract: ResponseContract, reply: Reply, status: number): DeclaredResult {
  const contents = declaredFor(contract.responses, status)?.contents ?? {};
  return { content: reply.content, options: reply.options, status, contents };
}

/** The Content-Type that `new Response(text)` has where none was named. */
const defaultType = /^text\/plain; ?charset=UTF-8$/;

/** A finished `Response` can be refused, but not trimmed. */
function checkResponse(
  contract: ResponseContract,
  ctx: RequestCtx,
  response: Response,
  options: ReplyOptions,
): unknown {
  const asGiven = new Reply(response, options);
  const result = withDeclared(contract, asGiven, options.status ?? response.status);
  const givenType = ownTypeOf(options) ?? response.headers.get("content-type") ?? "";

  // Where the default would be refused, the body is taken to be in the type that was asked for.
  const needsType =
    defaultType.test(givenType) &&
    isSuccess(result.status) &&
    !accepts(header(ctx, "accept"), "text/plain");
  const newType = needsType ? chooseBodyType(contract, ctx, result) : undefined;
  const reply = newType ? sendAs(newType, response, options) : asGiven;

  const type = newType ?? (withoutParameters(givenType) as string);
  const schema = schemaForType(result.contents, type);
  if (!isJson(type) || !(schema || newType)) return reply;

  const check = (value: unknown): unknown => {
    if (!schema) return reply;
    const outcome = checkValueAsync(schema, fromWire(schema, value));
    return sendIfValid(contract, result.status, outcome, () => reply);
  };
  // Text that turns out to be no JSON keeps its own type.
  return response
    .clone()
    .json()
    .then(check, newType ? () => asGiven : undefined);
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

  const schema = schemaForData(contents, type);
  const promisesNothing = !schema && !contract.offered && type === jsonType;
  if (promisesNothing) return new Reply(content, options);
  if (!schema) return send(content);
  return sendIfValid(contract, status, checkAnswer(ctx, schema, content), send);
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
  const ownType = withoutParameters(ownTypeOf(options)) ?? typeThroughHono(ctx);
  const isText = typeof content === "string";
  const isBlankPage = ctx.responseType === "text/html" && isBlankList(content);
  if (isBlankPage && !ownType) return new Reply(raw(""), options);

  if (isText || content instanceof Markup || isFinishedBody(content)) {
    const asGiven = new Reply(content, options);
    if (ownType) return isText ? checkText(contract, result, ownType, asGiven) : asGiven;

    const type = chooseBodyType(contract, ctx, result);
    if (!isText) return type && takesType(content, type) ? sendAs(type, content, options) : asGiven;
    const isDownload = options.download !== undefined;
    if (type && (isDownload || !takesStringAsData(ctx, contents, type))) {
      return checkText(contract, result, type, sendAs(type, content, options));
    }
    if (isDownload) return asGiven;
  }
  return checkData(contract, ctx, result, ownType ?? chooseDataType(contract, ctx, result));
}

function checkReply(contract: ResponseContract, ctx: RequestCtx, reply: Reply): unknown {
  const { content, options } = reply;
  if (content instanceof Response) return checkResponse(contract, ctx, content, options);

  const status = options.status ?? setThroughHono(ctx.hono).status;
  const mayBeEmpty = status === 204 || (options.status === undefined && contract.responses[204]);
  if (content === undefined && mayBeEmpty) return reply;

  const declared = declaredFor(contract.responses, status);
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
  return checkContent(contract, ctx, withDeclared(contract, reply, status));
}

/** Says what a stream or an iterator is expected to be, before any of it has been read. */
function expectedOf(contract: ResponseContract, ctx: RequestCtx, options: ReplyOptions): Expected {
  const status = options.status ?? setThroughHono(ctx.hono).status;
  const result = withDeclared(contract, new Reply(undefined, options), status);
  const type = chooseBodyType(contract, ctx, result) ?? ctx.responseType;
  const schema = schemaForData(result.contents, type ?? jsonType);
  // Strings for a type that cannot be written from data can only be its text.
  const takesData = type === undefined || isForData(ctx, type);
  return { type, listsStrings: takesData && schema !== undefined && listsStrings(schema) };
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
    const settled = settleResult(ctx, handler(ctx), (options) =>
      expectedOf(contract, ctx, options),
    );
    return andThen(settled, (reply) => checkReply(contract, ctx, reply));
  };
}
