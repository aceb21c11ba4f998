// Conditional and range requests, for files and static pages.
//
// The fresh package takes any later If-Modified-Since for a match. A rollback puts back a file with
// an older date, which a client that sends only the date would then never fetch. The range-parser
// package accepts more forms than this one pattern, and mapping its results takes as many lines.

import { BothyError } from "../../schema/error.ts";
import { header } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { parseHttpDate } from "./http-date.ts";

/** What tells one version of a file from another, as sent in ETag and Last-Modified. */
export interface FileVersion {
  etag: string;
  /** A static page has no date. */
  lastModified?: string;
}

/** The first and the last byte to send. */
export interface ByteRange {
  start: number;
  end: number;
}

/** Matches `bytes=0-99`, `bytes=100-` (to the end) and `bytes=-50` (the last 50). */
const singleRange = /^bytes=(\d*)-(\d*)$/;

/** Finds each tag in a list such as `"a", W/"b"`. A tag may hold a comma. */
const listedTag = /(W\/)?"[^"]*"/g;

/** Whether the value of If-Match or If-None-Match is "*", or lists one of these tags. */
function listsAny(list: string, tags: string[]): boolean {
  return list === "*" || (list.match(listedTag) ?? []).some((tag) => tags.includes(tag));
}

function isUnmodifiedSince(date: string, lastModified: string): boolean {
  const sinceMs = parseHttpDate(date);
  // A date that is not valid is no condition.
  return sinceMs === undefined || Date.parse(lastModified) <= sinceMs;
}

/** Throws a 412 if If-Match, or else If-Unmodified-Since, asks for another version than this. */
export function requireVersion(ctx: RequestCtx, { etag, lastModified }: FileVersion): void {
  const tags = header(ctx, "if-match");
  const date = header(ctx, "if-unmodified-since");
  if (tags !== undefined) {
    // A weak tag never matches here, since it does not promise the same bytes.
    if (listsAny(tags, [etag])) return;
  } else if (!date || !lastModified || isUnmodifiedSince(date, lastModified)) {
    return;
  }
  const condition = tags === undefined ? "If-Unmodified-Since" : "If-Match";
  const message = `This is no longer the version that ${condition} asks for. Fetch it afresh.`;
  throw new BothyError("E_PRECONDITION", message, { status: 412 });
}

/** Whether the client already has the version with this tag. */
export function isFresh(ctx: RequestCtx, etag: string): boolean {
  // A proxy that compresses makes a tag weak, by putting "W/" before it.
  return listsAny(header(ctx, "if-none-match") ?? "", [etag, `W/${etag}`]);
}

/** Whether the client already has this version of a file, by its tag or else by its date. */
export function hasVersion(ctx: RequestCtx, { etag, lastModified }: FileVersion): boolean {
  if (header(ctx, "if-none-match")) return isFresh(ctx, etag);
  const sinceMs = parseHttpDate(header(ctx, "if-modified-since") ?? "");
  return lastModified !== undefined && sinceMs === Date.parse(lastModified);
}

/**
 * Returns the one byte range asked for, or undefined for the whole file. Several ranges at once, or
 * a malformed range, get the whole file, as RFC 9110 allows.
 */
export function requestedRange(
  ctx: RequestCtx,
  size: number,
  { etag, lastModified }: FileVersion,
): ByteRange | undefined {
  const [, from, to] = singleRange.exec(header(ctx, "range") ?? "") ?? [];
  if (!from && !to) return undefined;

  // If-Range names the version that the client has a part of.
  const ifRange = header(ctx, "if-range");
  if (ifRange !== undefined && ifRange !== etag && ifRange !== lastModified) return undefined;

  const start = from ? Number(from) : Math.max(0, size - Number(to));
  const end = from && to ? Math.min(Number(to), size - 1) : size - 1;
  if (start <= end) return { start, end };

  throw new BothyError("E_RANGE", `That range is outside the file's ${size} bytes.`, {
    status: 416,
    details: { headers: { "content-range": `bytes */${size}` } },
  });
}
