import { findFile } from "../../db/files/records.ts";
import { originalKey } from "../../storage/keys.ts";
import { storageOf } from "../../storage/open-storage.ts";
import type { System } from "../../system/system.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { isFresh, requestedRange, requireVersion } from "../static/conditional-request.ts";
import { type FileGrant, grantOf } from "./address.ts";
import { fileHeaders } from "./file-headers.ts";
import { imageTypes } from "./image-types.ts";
import { goneError, missingBytesError, type StoredContent } from "./stored-content.ts";
import { findThumbnail } from "./thumbnails.ts";

/** The type and the size come from the record. An app can put anything in a value. */
async function findContent(sys: System, { id, name, size }: FileGrant): Promise<StoredContent> {
  const record = await findFile(sys, id);
  if (!record) throw goneError();

  const imageType = imageTypes.get(record.type);
  if (size && imageType) {
    return findThumbnail(sys, { id, name, bytes: record.size, imageType }, size);
  }
  // The bytes under an id never change.
  return { key: originalKey(id), type: record.type, size: record.size, name, etag: `"${id}"` };
}

/** Answers a request for an address that `fileUrl` gave. */
export async function serveStoredFile(ctx: RequestCtx): Promise<Response> {
  const sys = ctx.exchange.system;
  const grant = grantOf(sys, ctx.hono.req.query("token") ?? "");
  const { key, type, size, name, etag } = await findContent(sys, grant);
  const headers = fileHeaders(grant, type, name);
  headers.etag = etag;
  headers["accept-ranges"] = "bytes";

  // The conditions go in the order of RFC 9110, section 13.2.2.
  requireVersion(ctx, { etag });
  if (isFresh(ctx, etag)) return new Response(null, { status: 304, headers });

  const range = requestedRange(ctx, size, { etag });
  if (range) headers["content-range"] = `bytes ${range.start}-${range.end}/${size}`;
  headers["content-length"] = String(range ? range.end - range.start + 1 : size);
  const init = { status: range ? 206 : 200, headers };

  const storage = await storageOf(sys);
  if (ctx.hono.req.method === "HEAD") {
    if ((await storage.sizeOf(key)) !== undefined) return new Response(null, init);
  } else {
    const body = await storage.get(key, range && { first: range.start, last: range.end });
    if (body) return new Response(body, init);
  }
  throw await missingBytesError(sys, grant.id);
}
