import { STATUS_CODES } from "node:http";
import type { HTTPException } from "hono/http-exception";
import type { Child } from "../../html/markup.ts";
import { BothyError } from "../../schema/error.ts";
import { isHtmx, wantsJson } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { DevErrorPage, type ErrorInfo, ErrorPage } from "./error-page.tsx";
import { respond } from "./handler-results.ts";
import { type ResponseParts, toParts } from "./render-result.ts";

interface Failure extends ErrorInfo {
  headers: Record<string, string>;
  /** What was wrong with each part of the input. */
  errors?: unknown;
}

/** Hono knows an `HTTPException` by this method and not by its class, which each copy has anew. */
const isHttpException = (error: unknown): error is HTTPException =>
  error instanceof Error && "getResponse" in error && typeof error.getResponse === "function";

/** The response that an error brings with it. A bare status and message get the usual page. */
function responseOf(error: unknown): Response | undefined {
  if (!isHttpException(error)) return undefined;
  if (!error.res && typeof error.status === "number") return undefined;
  const response: unknown = error.getResponse();
  return response instanceof Response ? response : undefined;
}

const isClientError = (status = 500): boolean => status >= 400 && status < 500;

/** What the client may be told. Only an error that was given a 4xx status keeps its message. */
function describe(ctx: RequestCtx, error: unknown): Failure {
  const known = error instanceof BothyError ? error : undefined;
  const status = known?.status ?? 500;
  const { headers = {}, errors } = (known?.details ?? {}) as Partial<Failure>;
  const common = { status, title: STATUS_CODES[status] ?? "Error", requestId: ctx.requestId };
  if (known && isClientError(status))
    return { ...common, code: known.code, message: known.message, headers, errors };
  ctx.log.error(
    { err: error, method: ctx.hono.req.method, route: ctx.exchange.pattern },
    "Request failed",
  );
  const message =
    ctx.config.APP_ENV === "dev"
      ? `${known?.code ?? "Exception:"} ${Object(error).message ?? error}`
      : "Something went wrong on our side.";
  return { ...common, code: "E_INTERNAL", message, headers: {} };
}

const devHints: Record<string, string> = {
  E_BODY_TOO_LARGE: " Raise it with the route's option maxBodyBytes.",
};

/** A form that comes back with no message, as for a misspelt `name`, is otherwise hard to explain. */
export function explainInDev(ctx: RequestCtx, error: unknown): void {
  if (
    ctx.config.APP_ENV !== "dev" ||
    !(error instanceof BothyError) ||
    !isClientError(error.status)
  )
    return;
  if (error.code !== "E_HTTP")
    ctx.log.info(`${error.code}  ${error.message}${devHints[error.code] ?? ""}`);
}

async function page(ctx: RequestCtx, failure: Failure, error: unknown): Promise<ResponseParts> {
  const { headers, errors: _, ...info } = failure;
  const parts = async (markup: Child): Promise<ResponseParts> =>
    toParts(ctx, respond(await markup, { status: info.status, headers }));
  if (ctx.config.APP_ENV === "dev" && info.status >= 500)
    return parts(DevErrorPage({ error, root: ctx.paths.root }));
  try {
    if (ctx.errorPage) return await parts(ctx.errorPage(ctx, info));
  } catch (err) {
    ctx.log.error({ err }, "The app's errorPage failed");
  }
  return parts(ErrorPage(info));
}

/** The answer to a failed request: RFC 9457 for a program, a line of text for htmx, and otherwise a page. */
export async function answerError(ctx: RequestCtx, error: unknown): Promise<ResponseParts> {
  const ownResponse = responseOf(error);
  if (ownResponse) return toParts(ctx, ownResponse);
  explainInDev(ctx, error);
  const failure = describe(
    ctx,
    isHttpException(error) && !error.res
      ? new BothyError("E_HTTP", error.message, { status: error.status, cause: error })
      : error,
  );
  const { status, title, message, code, errors, requestId, headers } = failure;
  if (wantsJson(ctx)) {
    const problem = {
      type: "about:blank",
      title,
      status,
      detail: message,
      code,
      errors,
      requestId,
    };
    return toParts(
      ctx,
      respond(problem, {
        status,
        headers: { ...headers, "content-type": "application/problem+json" },
      }),
    );
  }
  if (!isHtmx(ctx)) return page(ctx, failure, error);
  // htmx swaps in any status. An error must not replace the form that holds what the person typed.
  const keepPage = {
    "content-type": "text/plain; charset=utf-8",
    "hx-reswap": "none",
    "hx-push-url": "false",
    "cache-control": "no-store",
  };
  const text = status >= 500 ? `${message} Request ${requestId}.` : message;
  return toParts(ctx, respond(text, { status, headers: { ...headers, ...keepPage } }));
}
