// What a handler can return or throw besides markup and data: `respond`, `redirect`, `httpError`.

import { STATUS_CODES } from "node:http";
import { BothyError } from "../../schema/error.ts";
import { encodeAddress } from "./header-values.ts";

export interface ReplyOptions {
  status?: number;
  headers?: Record<string, string>;
  /** Has the browser save the content as a file with this name, which may be in any script. */
  download?: string;
}

/** What {@link respond} returns: content, not yet rendered, with a status and headers. */
export class Reply {
  readonly content: unknown;
  readonly options: ReplyOptions;

  constructor(content: unknown, options: ReplyOptions) {
    this.content = content;
    this.options = options;
  }
}

/**
 * Adds a status, headers or a file name to anything that a handler may return.
 *
 * @example return respond({ id }, { status: 201, headers: { location: `/api/posts/${id}` } });
 * @example return respond(createReadStream(path), { download: "Q1 – plan.csv" });
 */
export const respond = (content: unknown, options: ReplyOptions): Reply =>
  new Reply(content, options);

const redirects = new WeakSet<Response>();

/** Whether {@link redirect} made a response. Only those are turned into `HX-Redirect` for htmx. */
export const isRedirect = (response: Response): boolean => redirects.has(response);

/**
 * Sends the browser to another page: with a 303, or with `HX-Redirect` where htmx would swap that
 * page into this one.
 */
export function redirect(url: string, status: 301 | 302 | 303 | 307 | 308 = 303): Response {
  const response = new Response(null, { status, headers: { location: encodeAddress(url) } });
  redirects.add(response);
  return response;
}

/**
 * An error to throw from a handler or middleware. Whatever the status, the message is shown and
 * the headers are sent.
 *
 * @example if (!post) throw httpError(404, "That post is gone.");
 */
export const httpError = (
  status: number,
  message = STATUS_CODES[status] ?? "Error",
  { headers }: Pick<ReplyOptions, "headers"> = {},
): BothyError => new BothyError("E_HTTP", message, { status, details: { headers } });
