// Takes apart a finished `Response`, the app's own or one from `fetch`, so that middleware's
// headers can be added to it.

import { blockedUrl, runsScript } from "../../html/script-urls.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import { withoutParameters } from "../openapi/media-types.ts";
import { isHtmx } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { privateCacheControl } from "../session/private-answers.ts";
import { dropEncoding } from "./false-encoding.ts";
import { isRedirect } from "./handler-results.ts";
import { sendableHeaders } from "./header-values.ts";
import { invalidResponse } from "./invalid-response.ts";
import type { RenderedResult } from "./rendered-result.ts";
import { sourceOf, usedBody } from "./source.ts";
import { readSoon, streamBody } from "./stream-body.ts";

/** These speak of the other server, or of the connection to it. */
const upstreamOnly = [
  "connection",
  "keep-alive",
  "proxy-authenticate",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
  "alt-svc",
  "x-request-id",
];

/** These tell a cache what it may keep. The other server did not know whom we would answer. */
const cachingHeaders = ["cache-control", "cdn-cache-control", "surrogate-control", "expires"];

/** `fetch` decodes a body if it knows each of its codings. */
const decodedByFetch = ["gzip", "x-gzip", "deflate", "br", "zstd"];

const itemsOf = (list = ""): string[] => list.split(",").map((item) => item.trim().toLowerCase());

/** Drops the headers of a fetched response that are not true of the one that we send. */
function dropUpstreamHeaders(headers: Record<string, string>): void {
  for (const name of [...itemsOf(headers.connection), ...upstreamOnly]) delete headers[name];
  const codings = itemsOf(headers["content-encoding"]);
  if (codings.every((coding) => decodedByFetch.includes(coding))) dropEncoding(headers);
}

async function withBody(
  ctx: RequestCtx,
  head: Omit<RenderedResult, "body">,
  stream: ReadableStream,
  type: string | undefined,
): Promise<RenderedResult> {
  const source = sourceOf(stream);
  try {
    const read = source.next();
    const first = await readSoon(read, withoutParameters(type));
    return { ...head, body: await streamBody(ctx, source, first ?? read) };
  } catch (error) {
    source.cancel();
    throw error;
  }
}

/**
 * Renders a `Response`. One with a body gives a promise, as the body's start is read first.
 * `givenType` is the Content-Type that will replace its own.
 */
export function fromResponse(
  ctx: RequestCtx,
  response: Response,
  givenType?: string,
): MaybePromise<RenderedResult> {
  const { status } = response;
  if (status === 0) throw invalidResponse("Response.error() cannot be sent. Throw httpError(502).");
  const { headers, cookies } = sendableHeaders(response.headers);
  const isFetched = response.type !== "default";
  if (isFetched && privateCacheControl(ctx)) {
    for (const name of cachingHeaders) delete headers[name];
  }

  if (isRedirect(response)) {
    if (!isHtmx(ctx)) return { status, headers, cookies, body: null };
    // htmx would follow a real redirect, and swap the page that it finds into the open one.
    const { location = "/", ...otherHeaders } = headers;
    // It also assigns the address to `location.href`, which would run a script.
    const target = runsScript(location) ? blockedUrl : location;
    const forHtmx = { ...otherHeaders, "hx-redirect": target, "cache-control": "no-store" };
    return { status: 200, headers: forHtmx, cookies, body: null };
  }

  if (response.bodyUsed) throw usedBody();
  if (isFetched) dropUpstreamHeaders(headers);
  const { body } = response;
  return body
    ? withBody(ctx, { status, headers, cookies }, body, givenType ?? headers["content-type"])
    : { status, headers, cookies, body };
}
