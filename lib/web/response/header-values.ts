// Makes a response's headers fit to send. HTTP has only bytes, and Node refuses anything else after
// the request has been logged, so each header is encoded or refused here.

import { isUtf8 } from "node:buffer";
import { invalidResponse } from "./invalid-response.ts";

const token = /^[\w!#$%&'*+.^`|~-]+$/;
/** Control characters, and all beyond Latin-1. */
const refusedByNode = /[^\t\x20-\x7e\x80-\xff]/;
const beyondPlainAscii = /[^\t\x20-\x7e]/;

/** Whether Node will send a header. */
export const isSendable = (name: string, value: string): boolean =>
  token.test(name) && !refusedByNode.test(value);

/** Throws unless Node will send a header. The message leaves out the value, which may be secret. */
export function checkHeader(name: string, value: string): void {
  if (isSendable(name, value)) return;
  if (!token.test(name)) throw invalidResponse(`${JSON.stringify(name)} cannot name a header.`);
  throw invalidResponse(
    `The header ${name} holds a control character, or one beyond Latin-1. ` +
      "Encode the value, as with encodeURIComponent.",
  );
}

/** Percent-encodes spaces, control characters and all that is not ASCII. It leaves "%" be. */
export const encodeAddress = (url: string): string =>
  url.toWellFormed().replace(/[^\x21-\x7e]+/g, encodeURIComponent);

/** Writes a parameter's value in the form of RFC 8187. */
function extendedValue(text: string): string {
  const encoded = encodeURIComponent(text.toWellFormed());
  const percentEncode = (char: string): string => `%${char.charCodeAt(0).toString(16)}`;
  return `UTF-8''${encoded.replace(/['()*]/g, (char) => percentEncode(char).toUpperCase())}`;
}

/** Returns the nearest name that every client reads alike: no accents, quotes, "%" or slashes. */
const plainFileName = (name: string): string =>
  name
    .normalize("NFD")
    .replace(/\p{M}/gu, "")
    .replace(/[^\x20-\x7e]|["\\/%]/gu, "_");

/** Names a file as RFC 6266 advises: in plain ASCII, and where that differs, also in full. */
function fileNameParameters(name: string): string {
  const plain = plainFileName(name);
  return `filename="${plain}"${plain === name ? "" : `; filename*=${extendedValue(name)}`}`;
}

/** Returns the Content-Disposition that has a browser save a response under this name. */
export const attachmentNamed = (name: string): string =>
  name === "" ? "attachment" : `attachment; ${fileNameParameters(name)}`;

/** Finds the name in `filename="a \"b\""` or in `filename=a`. */
const fileNameParameter = /(?<=;\s*)filename\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^;]*))/is;

function encodeDisposition(value: string): string {
  const hasFullName = /;\s*filename\*\s*=/i.test(value);
  return value.replace(fileNameParameter, (_, quoted?: string, bare = "") => {
    const name = quoted?.replace(/\\(.)/gs, "$1") ?? bare.trim();
    return hasFullName ? `filename="${plainFileName(name)}"` : fileNameParameters(name);
  });
}

const isJsonObject = (value: string): boolean => value.trimStart().startsWith("{");

const escapeJson = (json: string): string =>
  json.replace(
    /[\x7f-\uffff]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

const escapeIfJson = (value: string): string => (isJsonObject(value) ? escapeJson(value) : value);

/** The headers that have a form for text in any script. */
const encoders = new Map<string, (value: string) => string>([
  ["content-disposition", encodeDisposition],
  ["location", encodeAddress],
  ["content-location", encodeAddress],
  ["link", (value) => value.replace(/<[^<>]*>/g, encodeAddress)],
  ["refresh", (value) => value.replace(/(?<=url=).*/is, encodeAddress)],
  ["hx-redirect", encodeAddress],
  ["hx-push-url", encodeAddress],
  ["hx-replace-url", encodeAddress],
  ["hx-location", (value) => (isJsonObject(value) ? escapeJson(value) : encodeAddress(value))],
  ["hx-trigger", escapeIfJson],
]);

/** Whether a value is UTF-8 already, with a character for each byte, as `fetch` gives it. */
const isUtf8Bytes = (value: string): boolean =>
  !refusedByNode.test(value) && isUtf8(Buffer.from(value, "latin1"));

/** Returns the value to send for a header with this lower-case name. Throws if there is none. */
export function sendableValue(name: string, value: string): string {
  const needsEncoding = beyondPlainAscii.test(value) && !isUtf8Bytes(value);
  const encoded = needsEncoding ? (encoders.get(name)?.(value) ?? value) : value;
  checkHeader(name, encoded);
  return encoded;
}

/** Headers that are ready for Node. */
export interface SendableHeaders {
  /** By lower-case name. Node writes a plain object far faster than a `Headers`. */
  headers: Record<string, string>;
  /** Set-Cookie lines, which cannot share one header. */
  cookies?: string[];
}

/** Refuses an object that has no text of its own, which would be sent as "[object Object]". */
function textOf(name: string, value: unknown): string {
  const text = String(value);
  if (typeof value === "string" || !text.includes("[object ")) return text;
  throw invalidResponse(
    `The header ${name} was given an object. Use JSON.stringify, or give text.`,
  );
}

/**
 * Returns the names of the headers that Node or a client would refuse for how they frame the body:
 * a promise of trailers, which are never sent, and a length that is no number or is not the only
 * framing.
 */
export function badFraming(read: (name: string) => string | null | undefined): string[] {
  const names = typeof read("trailer") === "string" ? ["trailer"] : [];
  const length = read("content-length");
  if (typeof length === "string" && (!/^\s*\d+\s*$/.test(length) || read("transfer-encoding"))) {
    names.push("content-length");
  }
  return names;
}

/** Encodes and checks headers. Plain JavaScript may give a number, a list or nothing as a value. */
export function sendableHeaders(given: Record<string, string> | Headers): SendableHeaders {
  const sendable: SendableHeaders = { headers: {}, cookies: undefined };
  for (const [givenName, value] of Symbol.iterator in given ? given : Object.entries(given)) {
    if (value === undefined || value === null) continue;
    const name = givenName.toLowerCase();
    if (name === "set-cookie") {
      sendable.cookies ??= [];
      for (const line of [value].flat())
        sendable.cookies.push(sendableValue(name, textOf(name, line)));
    } else {
      sendable.headers[name] = sendableValue(name, textOf(name, value));
    }
  }
  return sendable;
}
