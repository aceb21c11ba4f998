import { createReadStream, type Stats } from "node:fs";
import { readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { Readable } from "node:stream";
import { getMimeType } from "hono/utils/mime";
import { BothyError } from "../../schema/error.ts";
import { header } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";

const compressed = { br: ".br", gzip: ".gz" };
const largestBuffered = 256 * 1024;

/** Whether the client already has the version with this tag. A proxy that compresses makes a tag weak. */
export const isFresh = (ctx: RequestCtx, etag: string): boolean =>
  (header(ctx, "if-none-match") ?? "")
    .split(",")
    .some((tag) => ["*", etag, `W/${etag}`].includes(tag.trim()));

async function fileStats(file: string): Promise<Stats | undefined> {
  const stats = await stat(file).catch(() => undefined);
  return stats?.isFile() ? stats : undefined;
}

/** The file that a request's path names inside a folder. Hidden files, and with them `..`, are never named. */
function fileAt(folder: string, path: string): string | undefined {
  let parts: string[];
  try {
    parts = path.split("/").map(decodeURIComponent);
  } catch {
    return undefined;
  }
  if (
    parts.some((part) => /[/\\\0]/.test(part) || (part.startsWith(".") && part !== ".well-known"))
  )
    return undefined;
  return join(folder, ...parts, path.endsWith("/") ? "index.html" : "");
}

/** The one byte range asked for. Several at once, or a malformed one, get the whole file, as RFC 9110 allows. */
function rangeOf(
  ctx: RequestCtx,
  size: number,
  validators: string[],
): { start: number; end: number } | undefined {
  const [, from, to] = /^bytes=(\d*)-(\d*)$/.exec(header(ctx, "range") ?? "") ?? [];
  const condition = header(ctx, "if-range");
  if ((!from && !to) || (condition !== undefined && !validators.includes(condition)))
    return undefined;
  const start = from ? Number(from) : Math.max(0, size - Number(to));
  const end = from && to ? Math.min(Number(to), size - 1) : size - 1;
  if (start <= end) return { start, end };
  const details = { headers: { "content-range": `bytes */${size}` } };
  throw new BothyError("E_RANGE", `That range is outside the file's ${size} bytes.`, {
    status: 416,
    details,
  });
}

/** The best copy of a hashed asset that the client accepts. */
async function precompressed(
  ctx: RequestCtx,
  file: string,
): Promise<{ file: string; stats: Stats; encoding: string } | undefined> {
  const accepted = (header(ctx, "accept-encoding") ?? "")
    .split(",")
    .filter((item) => !/;\s*q=0(\.0*)?\s*$/.test(item));
  for (const [encoding, suffix] of Object.entries(compressed)) {
    const stats =
      accepted.some((item) => item.split(";")[0]?.trim() === encoding) &&
      (await fileStats(file + suffix));
    if (stats) return { file: file + suffix, stats, encoding };
  }
  return undefined;
}

/** Answers with a file from `folder`, or with undefined where there is none. `hashed` files never change. */
export async function serveFile(
  ctx: RequestCtx,
  folder: string,
  hashed: boolean,
): Promise<Response | undefined> {
  const plain = fileAt(folder, new URL(ctx.hono.req.url).pathname);
  const plainStats = plain && (await fileStats(plain));
  if (!plain || !plainStats) return undefined;
  const copy = hashed && !header(ctx, "range") ? await precompressed(ctx, plain) : undefined;
  const { file, stats } = copy ?? { file: plain, stats: plainStats };
  const etag = `"${stats.size.toString(36)}-${Math.round(stats.mtimeMs * 1000).toString(36)}"`;
  const modified = stats.mtime.toUTCString();
  const headers: Record<string, string> = {
    "content-type": getMimeType(plain) ?? "application/octet-stream",
    "cache-control": hashed ? "public, max-age=31536000, immutable" : "no-cache",
    "accept-ranges": "bytes",
    "last-modified": modified,
    etag,
    ...(hashed && { vary: "Accept-Encoding" }),
    ...(copy && { "content-encoding": copy.encoding }),
  };
  const unchanged = header(ctx, "if-none-match")
    ? isFresh(ctx, etag)
    : header(ctx, "if-modified-since") === modified;
  if (unchanged) return new Response(null, { status: 304, headers });

  const range = rangeOf(ctx, stats.size, [etag, modified]);
  if (range) headers["content-range"] = `bytes ${range.start}-${range.end}/${stats.size}`;
  headers["content-length"] = String(range ? range.end - range.start + 1 : stats.size);
  const init = { status: range ? 206 : 200, headers };
  if (ctx.hono.req.method === "HEAD") return new Response(null, init);
  if (!range && stats.size <= largestBuffered) return new Response(await readFile(file), init);
  return new Response(Readable.toWeb(createReadStream(file, range)) as ReadableStream, init);
}
