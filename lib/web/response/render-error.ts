// Turns whatever a handler or middleware threw into an answer, and logs it if the fault is ours.

import { STATUS_CODES } from "node:http";
import type { HTTPException } from "hono/http-exception";
import type { Child } from "../../html/markup.ts";
import { BothyError } from "../../schema/error.ts";
import { isHtmx, wantsJson } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { type ApiFailure, renderApiError } from "./api-error.ts";
import { DevErrorPage } from "./dev-error-page.tsx";
import { ErrorPage } from "./error-page.tsx";
import { type Reply, respond } from "./handler-results.ts";
import { sendableHeaders } from "./header-values.ts";
import { checkStatus } from "./invalid-response.ts";
import { type RenderedResult, renderResult } from "./render-result.ts";

/** All that the client may be told of a failed request. */
interface PublicError extends ApiFailure {
  headers: Record<string, string>;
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

/** Makes an `HTTPException` with a bare status and message into what `httpError` would throw. */
function translateHttpException(error: unknown): unknown {
  if (!isHttpException(error) || error.res) return error;
  // Other people's middleware throws these, and does not expect a 5xx message to be shown.
  const code = error.status < 500 ? "E_HTTP" : "E_INTERNAL";
  return new BothyError(code, error.message, { status: error.status, cause: error });
}

/** Returns an error, or if its own status or headers cannot be sent, the error that says so. */
function sendableError(error: unknown): unknown {
  if (!(error instanceof BothyError) || error.status === undefined) return error;
  try {
    checkStatus(error.status);
    if (isForClient(error)) sendableHeaders((error.details?.headers ?? {}) as Headers);
    return error;
  } catch (fault) {
    return Object.assign(fault as Error, { cause: error });
  }
}

/** Whether an error is the client's fault: one that was given a 4xx status. */
function isClientError(error: unknown): error is BothyError & { status: number } {
  if (!(error instanceof BothyError) || error.status === undefined) return false;
  return error.status >= 400 && error.status < 500;
}

/** Whether an error's message was written for the client. Any other may hold a secret. */
const isForClient = (error: unknown): boolean =>
  isClientError(error) || (error instanceof BothyError && error.code === "E_HTTP");

function toPublicError(ctx: RequestCtx, error: unknown): PublicError {
  const bothyError = error instanceof BothyError ? error : undefined;
  const status = bothyError?.status ?? 500;
  const common = { status, title: STATUS_CODES[status] ?? "Error", requestId: ctx.requestId };

  if (bothyError && isForClient(error)) {
    const { code, message, publicMessage = message, details } = bothyError;
    const { headers = {}, errors } = (details ?? {}) as Partial<PublicError>;
    return { ...common, code, message: publicMessage, headers, errors };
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

/** Renders the app's own answer for a program, or where it gives none the usual one. */
async function renderForProgram(
  ctx: RequestCtx,
  publicError: PublicError,
): Promise<RenderedResult> {
  const { headers, ...failure } = publicError;
  try {
    const rendered = await renderApiError(ctx, failure);
    if (rendered) {
      const defaults = sendableHeaders(headers);
      return {
        ...rendered,
        headers: { ...defaults.headers, ...rendered.headers },
        cookies: [...(defaults.cookies ?? []), ...(rendered.cookies ?? [])],
      };
    }
  } catch (err) {
    ctx.log.error({ err }, "The app's apiError failed");
  }
  return renderResult(ctx, asProblemJson(publicError));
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

  if (ctx.config.APP_ENV === "dev" && info.status >= 500 && !isForClient(error)) {
    return render(DevErrorPage({ error, root: ctx.paths.root }));
  }
  try {
    if (ctx.errorPage) return await render(ctx.errorPage(ctx, info));
  } catch (err) {
    ctx.log.error({ err }, "The app's errorPage failed");
  }
  return render(ErrorPage(info));
}

async function renderThrown(ctx: RequestCtx, thrown: unknown): Promise<RenderedResult> {
  const translated = translateHttpException(thrown);
  const error = sendableError(translated);
  if (isClientError(error)) {
    explainInDev(ctx, error);
  } else {
    const { method } = ctx.hono.req;
    ctx.log.error({ err: error, method, route: ctx.exchange.pattern }, "Request failed");
  }

  const publicError = toPublicError(ctx, error);
  if (wantsJson(ctx)) return renderForProgram(ctx, publicError);
  if (isHtmx(ctx)) return renderResult(ctx, asTextForHtmx(publicError));
  return renderErrorPage(ctx, publicError, error === translated ? thrown : error);
}

async function renderOwnResponse(ctx: RequestCtx, error: HTTPException): Promise<RenderedResult> {
  try {
    return await renderResult(ctx, error.getResponse());
  } catch (fault) {
    return renderThrown(ctx, fault);
  }
}

/** Renders a failed request's answer: JSON for a program, a line of text for htmx, or a page. */
export async function renderError(ctx: RequestCtx, thrown: unknown): Promise<RenderedResult> {
  const hasOwnResponse = isHttpException(thrown) && thrown.res;
  const rendering = hasOwnResponse ? renderOwnResponse(ctx, thrown) : renderThrown(ctx, thrown);
  return { ...(await rendering), isFailure: true };
}
