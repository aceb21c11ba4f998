// Takes apart a finished `Response`, the app's own or one from `fetch`, so that middleware's
// headers can be added to it.

import { blockedUrl, runsScript } from "../../html/script-urls.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import { isHtmx } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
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

/** `fetch` decodes a body if it knows each of its codings. */
const decodedByFetch = ["gzip", "x-gzip", "deflate", "br", "zstd"];

const itemsOf = (list = ""): string[] => list.split(",").map((item) => item.trim().toLowerCase());

function dropEncoding(headers: Record<string, string>): void {
  for (const name of ["content-encoding", "content-length", "content-digest"]) delete headers[name];
}

/** Drops the headers of a fetched response that are not true of the one that we send. */
function dropUpstreamHeaders(headers: Record<string, string>): void {
  for (const name of [...itemsOf(headers.connection), ...upstreamOnly]) delete headers[name];
  const codings = itemsOf(headers["content-encoding"]);
  if (codings.every((coding) => decodedByFetch.includes(coding))) dropEncoding(headers);
}

const firstByteOfGzip = 0x1f;

const cannotStartGzip = (chunk: unknown): boolean =>
  chunk instanceof Uint8Array && chunk.length > 0 && chunk[0] !== firstByteOfGzip;

async function withBody(
  ctx: RequestCtx,
  head: Omit<RenderedResult, "body">,
  stream: ReadableStream,
): Promise<RenderedResult> {
  const { headers } = head;
  const source = sourceOf(stream);
  try {
    const read = source.next();
    const first = await readSoon(read, headers["content-type"]);
    // `new Response(fetched.body, fetched)` has the decoded body, and the headers of the encoded.
    if (headers["content-encoding"] === "gzip" && cannotStartGzip(first?.value)) {
      dropEncoding(headers);
    }
    return { ...head, body: await streamBody(ctx, source, first ?? read) };
  } catch (error) {
    source.cancel();
    throw error;
  }
}

/** Renders a `Response`. One with a body gives a promise, as the body's start is read first. */
export function fromResponse(ctx: RequestCtx, response: Response): MaybePromise<RenderedResult> {
  const { status } = response;
  if (status === 0) throw invalidResponse("Response.error() cannot be sent. Throw httpError(502).");
  const { headers, cookies } = sendableHeaders(response.headers);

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
  const isFetched = response.type !== "default";
  if (isFetched) dropUpstreamHeaders(headers);
  const { body } = response;
  return body
    ? withBody(ctx, { status, headers, cookies }, body)
    : { status, headers, cookies, body };
}
