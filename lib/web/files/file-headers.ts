// The headers that keep an upload from acting as a part of the site, and that give it its name.

import { cleanFileName } from "../../storage/file-name.ts";
import type { FileGrant } from "./address.ts";

/** Browsers show these without running anything as the site. Each is known by its bytes. */
const inlineTypes = new Set([
  "application/pdf",
  "audio/flac",
  "audio/mp4",
  "audio/mpeg",
  "audio/ogg",
  "audio/wav",
  "audio/webm",
  "audio/x-m4a",
  "image/avif",
  "image/bmp",
  "image/gif",
  "image/jpeg",
  "image/png",
  "image/webp",
  "video/mp4",
  "video/ogg",
  "video/quicktime",
  "video/webm",
]);

/** A page's `script-src 'self'` would let a tag load these, whatever their disposition. */
const scriptOrStyle = /script[\d.]*$|^text\/css$/;

/** Should a browser show a download after all, it has no origin, and can load and run nothing. */
const downloadPolicy = "sandbox; default-src 'none'; frame-ancestors 'none'";

/**
 * The page that a browser builds around a video fetches it again, which a page with no origin may
 * not. Scripts stay off. The app's own pages may put such a file in a frame.
 */
const inlinePolicy =
  "sandbox allow-same-origin allow-downloads; default-src 'none'; img-src 'self'; " +
  "media-src 'self'; style-src 'unsafe-inline'; frame-ancestors 'self'";

const secondsInAYear = 365 * 24 * 60 * 60;

function cacheControlOf({ expires }: FileGrant): string {
  if (expires === undefined) return `public, max-age=${secondsInAYear}, immutable`;
  const secondsLeft = Math.max(0, Math.floor(expires - Date.now() / 1000));
  return `private, max-age=${Math.min(secondsLeft, secondsInAYear)}, immutable`;
}

/** Some clients read a quote, a backslash, a percent sign or a semicolon in `filename` wrongly. */
const unfitForPlainName = /[^ -~]|["\\%;]/gu;
/** `encodeURIComponent` leaves these, and RFC 8187 does not allow them. */
const leftUnencoded = /['()*]/g;

/** Returns the parameters that name a file: in ASCII for old clients, and exactly if need be. */
function nameParameters(name: string): string {
  const withoutAccents = name.normalize("NFD").replace(/\p{M}/gu, "");
  const plain = withoutAccents.replace(unfitForPlainName, "_") || "_";
  if (plain === name) return `filename="${plain}"`;

  const encoded = encodeURIComponent(name.toWellFormed()).replace(
    leftUnencoded,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  return `filename="${plain}"; filename*=UTF-8''${encoded}`;
}

/** Returns the headers of a file of this type and name, but for those of its length and version. */
export function fileHeaders(grant: FileGrant, type: string, name: string): Record<string, string> {
  const isInline = inlineTypes.has(type) && !grant.download;
  // The app may have given the value any name since the upload.
  const naming = nameParameters(cleanFileName(name));
  return {
    "content-type": scriptOrStyle.test(type) ? "application/octet-stream" : type,
    "content-disposition": `${isInline ? "inline" : "attachment"}; ${naming}`,
    "content-security-policy": isInline ? inlinePolicy : downloadPolicy,
    "x-content-type-options": "nosniff",
    "x-frame-options": isInline ? "SAMEORIGIN" : "DENY",
    "cache-control": cacheControlOf(grant),
  };
}
