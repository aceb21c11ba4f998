// Turns whatever a handler or middleware threw into an answer, and logs it if the fault is ours.

import { STATUS_CODES } from "node:http";
import type { HTTPException } from "hono/http-exception";
import type { Child } from "../../html/markup.ts";
import { BothyError } from "../../schema/error.ts";
import { isHtmx, wantsJson } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { DevErrorPage } from "./dev-error-page.tsx";
import { type ErrorInfo, ErrorPage } from "./error-page.tsx";
import { type Reply, respond } from "./handler-results.ts";
import { type RenderedResult, renderResult } from "./render-result.ts";

/** All that the client may be told of a failed request. */
interface PublicError extends ErrorInfo {
  headers: Record<string, string>;
  /** What was wrong with each part of the input. */
  errors?: unknown;
}

/**
 * Goes by the class's name, since each copy of Hono has a class of its own. Hono's own test, for a
 * `getResponse` method, would let an API client's error send its upstream answer to the visitor.
 */
function isHttpException(error: unknown): error is HTTPException {
  if (!(error instanceof Error && "getResponse" in error)) return false;
  for (let type = error.constructor; type; type = Object.getPrototypeOf(type)) {
    if (type.name === "HTTPException") return true;
  }
  return false;
}

/** Returns the response that an error brings with it. A bare status and message bring none. */
const ownResponseOf = (error: unknown): Response | undefined =>
  isHttpException(error) && error.res ? error.getResponse() : undefined;

/** Makes an `HTTPException` with a bare status and message into what `httpError` would throw. */
function translateHttpException(error: unknown): unknown {
  if (!isHttpException(error) || error.res) return error;
  return new BothyError("E_HTTP", error.message, { status: error.status, cause: error });
}

/** Whether an error is the client's fault: one that was given a 4xx status. */
function isClientError(error: unknown): error is BothyError & { status: number } {
  if (!(error instanceof BothyError) || error.status === undefined) return false;
  return error.status >= 400 && error.status < 500;
}

/** Only a client's error keeps its message, code and headers. Any other error may hold a secret. */
function toPublicError(ctx: RequestCtx, error: unknown): PublicError {
  const bothyError = error instanceof BothyError ? error : undefined;
  const status = bothyError?.status ?? 500;
  const common = { status, title: STATUS_CODES[status] ?? "Error", requestId: ctx.requestId };

  if (isClientError(error)) {
    const { headers = {}, errors } = (error.details ?? {}) as Partial<PublicError>;
    return { ...common, code: error.code, message: error.message, headers, errors };
  }

  const message =
    ctx.config.APP_ENV === "dev"
      ? `${bothyError?.code ?? "Exception:"} ${Object(error).message ?? error}`
      : "Something went wrong on our side.";
  return { ...common, code: "E_INTERNAL", message, headers: {} };
}

const devHints: Record<string, string> = {
  E_BODY_TOO_LARGE: " Raise it with the route's option maxBodyBytes.",
};

/**
 * In dev, logs why a request was refused. A form that comes back with no message, as for a misspelt
 * `name`, is otherwise hard to explain.
 */
export function explainInDev(ctx: RequestCtx, error: unknown): void {
  if (ctx.config.APP_ENV !== "dev" || !isClientError(error) || error.code === "E_HTTP") return;
  ctx.log.info(`${error.code}  ${error.message}${devHints[error.code] ?? ""}`);
}

/** The answer for a program, in the form of RFC 9457. */
function asProblemJson(publicError: PublicError): Reply {
  const { status, title, message, code, errors, requestId, headers } = publicError;
  const problem = { type: "about:blank", title, status, detail: message, code, errors, requestId };
  return respond(problem, {
    status,
    headers: { ...headers, "content-type": "application/problem+json" },
  });
}

function asTextForHtmx({ status, message, requestId, headers }: PublicError): Reply {
  // htmx swaps in any status. An error must not replace the form that holds what the person typed.
  const keepPage = {
    "content-type": "text/plain; charset=utf-8",
    "hx-reswap": "none",
    "hx-push-url": "false",
    "cache-control": "no-store",
  };
  const text = status >= 500 ? `${message} Request ${requestId}.` : message;
  return respond(text, { status, headers: { ...headers, ...keepPage } });
}

async function renderErrorPage(
  ctx: RequestCtx,
  publicError: PublicError,
  error: unknown,
): Promise<RenderedResult> {
  const { headers, errors: _, ...info } = publicError;
  const render = async (page: Child): Promise<RenderedResult> =>
    renderResult(ctx, respond(await page, { status: info.status, headers }));

  if (ctx.config.APP_ENV === "dev" && info.status >= 500) {
    return render(DevErrorPage({ error, root: ctx.paths.root }));
  }
  try {
    if (ctx.errorPage) return await render(ctx.errorPage(ctx, info));
  } catch (err) {
    ctx.log.error({ err }, "The app's errorPage failed");
  }
  return render(ErrorPage(info));
}

/** Renders a failed request's answer: JSON for a program, a line of text for htmx, or a page. */
export async function renderError(ctx: RequestCtx, thrown: unknown): Promise<RenderedResult> {
  const ownResponse = ownResponseOf(thrown);
  if (ownResponse) return renderResult(ctx, ownResponse);

  const error = translateHttpException(thrown);
  if (isClientError(error)) {
    explainInDev(ctx, error);
  } else {
    const { method } = ctx.hono.req;
    ctx.log.error({ err: error, method, route: ctx.exchange.pattern }, "Request failed");
  }

  const publicError = toPublicError(ctx, error);
  if (wantsJson(ctx)) return renderResult(ctx, asProblemJson(publicError));
  if (isHtmx(ctx)) return renderResult(ctx, asTextForHtmx(publicError));
  return renderErrorPage(ctx, publicError, thrown);
}
