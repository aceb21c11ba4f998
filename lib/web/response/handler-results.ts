import { STATUS_CODES } from "node:http";
import { BothyError } from "../../schema/error.ts";

export interface ReplyOptions {
  status?: number;
  headers?: Record<string, string>;
}

/** Markup or data with a status and headers. */
export class Reply {
  readonly content: unknown;
  readonly options: ReplyOptions;

  constructor(content: unknown, options: ReplyOptions) {
    this.content = content;
    this.options = options;
  }
}

/**
 * Gives markup or data a status or headers.
 *
 * @example return respond({ id }, { status: 201, headers: { location: `/api/posts/${id}` } });
 */
export const respond = (content: unknown, options: ReplyOptions): Reply =>
  new Reply(content, options);

const redirects = new WeakSet<Response>();

export const isRedirect = (response: Response): boolean => redirects.has(response);

/** Sends the browser to another page: with a 303, or with `HX-Redirect` where htmx would swap that page into this. */
export function redirect(url: string, status: 301 | 302 | 303 | 307 | 308 = 303): Response {
  // Escapes what cannot stand in a header, line breaks included, and leaves escapes that are there already.
  const location = url.toWellFormed().replace(/[^\x21-\x7e]+/g, encodeURIComponent);
  const response = new Response(null, { status, headers: { location } });
  redirects.add(response);
  return response;
}

/**
 * An error to throw from a handler or middleware. Below 500, the message is shown and the headers are sent.
 *
 * @example if (!post) throw httpError(404, "That post is gone.");
 */
export const httpError = (
  status: number,
  message = STATUS_CODES[status] ?? "Error",
  { headers }: Pick<ReplyOptions, "headers"> = {},
): BothyError => new BothyError("E_HTTP", message, { status, details: { headers } });
