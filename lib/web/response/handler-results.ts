// What a handler can return or throw besides markup and data: `respond`, `redirect`, `httpError`.

import { STATUS_CODES } from "node:http";
import { BothyError } from "../../schema/error.ts";

export interface ReplyOptions {
  status?: number;
  headers?: Record<string, string>;
}

/** What {@link respond} returns: markup or data, not yet rendered, with a status and headers. */
export class Reply {
  readonly content: unknown;
  readonly options: ReplyOptions;

  constructor(content: unknown, options: ReplyOptions) {
    this.content = content;
    this.options = options;
  }
}

/**
 * Adds a status or headers to markup or data.
 *
 * @example return respond({ id }, { status: 201, headers: { location: `/api/posts/${id}` } });
 */
export const respond = (content: unknown, options: ReplyOptions): Reply =>
  new Reply(content, options);

const redirects = new WeakSet<Response>();

/** Whether {@link redirect} made a response. Only those are turned into `HX-Redirect` for htmx. */
export const isRedirect = (response: Response): boolean => redirects.has(response);

/** Spaces, control characters such as line breaks, and all that is not ASCII. It leaves "%" be. */
const unsafeInHeader = /[^\x21-\x7e]+/g;

/**
 * Sends the browser to another page: with a 303, or with `HX-Redirect` where htmx would swap that
 * page into this one.
 */
export function redirect(url: string, status: 301 | 302 | 303 | 307 | 308 = 303): Response {
  const location = url.toWellFormed().replace(unsafeInHeader, encodeURIComponent);
  const response = new Response(null, { status, headers: { location } });
  redirects.add(response);
  return response;
}

/**
 * An error to throw from a handler or middleware. Below 500, the message is shown and the headers
 * are sent.
 *
 * @example if (!post) throw httpError(404, "That post is gone.");
 */
export const httpError = (
  status: number,
  message = STATUS_CODES[status] ?? "Error",
  { headers }: Pick<ReplyOptions, "headers"> = {},
): BothyError => new BothyError("E_HTTP", message, { status, details: { headers } });
