// Serves the files of `public/` and the built assets. The router comes here when no route matches.

import { createReadStream, type Stats } from "node:fs";
import { readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { Readable } from "node:stream";
import { getMimeType } from "../hono-internals.ts";
import { header } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { hasVersion, requestedRange, requireVersion } from "./conditional-request.ts";

/** A file that exists, and for a compressed copy its Content-Encoding. */
interface FileOnDisk {
  path: string;
  stats: Stats;
  encoding?: string;
}

/** The compressed copies that the build writes beside an asset, best first. */
const suffixByEncoding = { br: ".br", gzip: ".gz" };
/** A larger file is streamed, and not read into memory. */
const maxBufferedBytes = 256 * 1024;
const cacheForAYear = "public, max-age=31536000, immutable";

const separatorOrNul = /[/\\\0]/;
/** Matches the end of `gzip;q=0`, by which a client refuses an encoding. */
const zeroQuality = /;\s*q=0(\.0*)?\s*$/;

async function findFile(path: string): Promise<FileOnDisk | undefined> {
  const stats = await stat(path).catch(() => undefined);
  return stats?.isFile() ? { path, stats } : undefined;
}

/** Refusing hidden names also refuses "..", so no path can leave the folder. */
function isServable(name: string): boolean {
  const isHidden = name.startsWith(".") && name !== ".well-known";
  return !isHidden && !separatorOrNul.test(name);
}

/** Returns the path inside `folder` that a URL's path names, if it may be served. */
function pathInside(folder: string, urlPath: string): string | undefined {
  let names: string[];
  try {
    names = urlPath.split("/").map(decodeURIComponent);
  } catch {
    return undefined;
  }
  if (!names.every(isServable)) return undefined;
  return join(folder, ...names, urlPath.endsWith("/") ? "index.html" : "");
}

/** Returns the best compressed copy of a file that the client accepts. */
async function findCompressedCopy(ctx: RequestCtx, path: string): Promise<FileOnDisk | undefined> {
  const accepted = (header(ctx, "accept-encoding") ?? "")
    .split(",")
    .filter((item) => !zeroQuality.test(item))
    .map((item) => item.split(";")[0]?.trim());

  for (const [encoding, suffix] of Object.entries(suffixByEncoding)) {
    if (!accepted.includes(encoding)) continue;
    const copy = await findFile(path + suffix);
    if (copy) return { ...copy, encoding };
  }
  return undefined;
}

/** Returns a tag made of the size and the time of change in microseconds, both in base 36. */
const etagOf = ({ size, mtimeMs }: Stats): string =>
  `"${size.toString(36)}-${Math.round(mtimeMs * 1000).toString(36)}"`;

function cacheControlOf({ config }: RequestCtx, hashed: boolean): string {
  if (hashed) return cacheForAYear;
  const seconds = config.PUBLIC_MAX_AGE_SECONDS;
  return seconds > 0 ? `public, max-age=${seconds}` : "no-cache";
}

/**
 * Answers with a file from `folder`, or returns undefined where there is none. With `hashed`, each
 * file's name holds a hash of its content, so it never changes and may have compressed copies.
 */
export async function serveFile(
  ctx: RequestCtx,
  folder: string,
  { hashed }: { hashed: boolean },
): Promise<Response | undefined> {
  const wantedPath = pathInside(folder, new URL(ctx.hono.req.url).pathname);
  if (!wantedPath) return undefined;
  const original = await findFile(wantedPath);
  if (!original) return undefined;

  const mayCompress = hashed && !header(ctx, "range");
  const copy = mayCompress ? await findCompressedCopy(ctx, wantedPath) : undefined;
  const { path, stats, encoding } = copy ?? original;

  const version = { etag: etagOf(stats), lastModified: stats.mtime.toUTCString() };
  const headers: Record<string, string> = {
    "content-type": getMimeType(wantedPath) ?? "application/octet-stream",
    "cache-control": cacheControlOf(ctx, hashed),
    "accept-ranges": "bytes",
    "last-modified": version.lastModified,
    etag: version.etag,
  };
  if (hashed) headers.vary = "Accept-Encoding";
  if (encoding) headers["content-encoding"] = encoding;

  // The conditions go in the order of RFC 9110, section 13.2.2.
  requireVersion(ctx, version);
  if (hasVersion(ctx, version)) return new Response(null, { status: 304, headers });

  const range = requestedRange(ctx, stats.size, version);
  if (range) headers["content-range"] = `bytes ${range.start}-${range.end}/${stats.size}`;
  headers["content-length"] = String(range ? range.end - range.start + 1 : stats.size);

  const init = { status: range ? 206 : 200, headers };
  if (!range && stats.size <= maxBufferedBytes) return new Response(await readFile(path), init);
  return new Response(Readable.toWeb(createReadStream(path, range)) as ReadableStream, init);
}
