// Reads a request's JSON, form or query, within the limits of the settings. No schema is involved
// yet: input.ts checks what these functions return.

import {
  malformedBody,
  malformedMultipart,
  throwCutOff,
  tooManyFields,
  unsupportedType,
} from "./body-errors.ts";
import { header } from "./headers.ts";
import { parseJson } from "./parse-json.ts";
import type { FormEntries, RequestCtx } from "./request-ctx.ts";

/** The content types that an HTML form sends. */
export const formTypes = ["application/x-www-form-urlencoded", "multipart/form-data"];

/** Finds `abc` in `multipart/form-data; boundary=abc`, with or without quotes. */
const boundaryParameter = /boundary="?([^";]+)/i;

/** Returns the request's content type in lower case and without parameters, or "" for none. */
export function mediaTypeOf(ctx: RequestCtx): string {
  const contentType = header(ctx, "content-type") ?? "";
  const end = contentType.indexOf(";");
  return (end < 0 ? contentType : contentType.slice(0, end)).trim().toLowerCase();
}

/** Returns the JSON body, or undefined where the body is empty. */
export const readJson = (ctx: RequestCtx): Promise<unknown> =>
  ctx.hono.req.text().then((text) => {
    if (text === "") return undefined;
    const type = mediaTypeOf(ctx);
    if (type !== "application/json" && !type.endsWith("+json")) {
      throw unsupportedType(type, ["application/json"]);
    }
    return parseJson(text, ctx.config.MAX_JSON_DEPTH);
  }, throwCutOff);

/** Returns the body's bytes. */
export const readBytes = (ctx: RequestCtx): Promise<ArrayBuffer> =>
  ctx.hono.req.arrayBuffer().catch(throwCutOff);

/** Lets a body's fields be counted before parsing, which would build every field first. */
function hasMoreSeparatorsThan(body: string | Buffer, separator: string, limit: number): boolean {
  let count = 0;
  let index = body.indexOf(separator);
  while (index >= 0) {
    count++;
    if (count > limit) return true;
    index = body.indexOf(separator, index + separator.length);
  }
  return false;
}

function parseUrlEncoded(ctx: RequestCtx, text: string): FormEntries {
  const maxFields = ctx.config.MAX_FORM_FIELDS;
  // An "&" stands between fields, so there is one fewer than there are fields.
  if (hasMoreSeparatorsThan(text, "&", maxFields - 1)) throw tooManyFields(maxFields);
  return [...new URLSearchParams(text)];
}

/** Returns the fields in the request's address. */
export function readQuery(ctx: RequestCtx): FormEntries {
  const { url } = ctx.hono.req;
  const start = url.indexOf("?");
  return start < 0 ? [] : parseUrlEncoded(ctx, url.slice(start + 1));
}

/** Returns the text that separates the parts of a multipart form. */
export function boundaryOf(ctx: RequestCtx): string {
  const boundary = boundaryParameter.exec(header(ctx, "content-type") ?? "")?.[1];
  if (!boundary) throw malformedBody("The multipart Content-Type names no boundary.");
  return boundary;
}

async function parseMultipart(ctx: RequestCtx): Promise<FormEntries> {
  const boundary = boundaryOf(ctx);
  const bytes = Buffer.from(await readBytes(ctx));
  const maxFields = ctx.config.MAX_FORM_FIELDS;
  // A boundary stands before each field, and one more after the last.
  if (hasMoreSeparatorsThan(bytes, `--${boundary}`, maxFields + 1)) throw tooManyFields(maxFields);

  try {
    return [...(await ctx.hono.req.formData())];
  } catch (error) {
    throw malformedMultipart(error);
  }
}

/** Reads a whole form into memory. */
export async function parseForm(ctx: RequestCtx): Promise<FormEntries> {
  const type = mediaTypeOf(ctx);
  if (type === "multipart/form-data") return parseMultipart(ctx);

  const text = await ctx.hono.req.text().catch(throwCutOff);
  if (text === "") {
    // htmx sends the fields of a GET or DELETE in the address.
    return ["GET", "HEAD", "DELETE"].includes(ctx.hono.req.method) ? readQuery(ctx) : [];
  }
  if (!formTypes.includes(type)) throw unsupportedType(type, formTypes);
  return parseUrlEncoded(ctx, text);
}

/** Returns the fields of the request's form. The form is parsed once, however many callers ask. */
export function readForm(ctx: RequestCtx): Promise<FormEntries> {
  const { upload } = ctx.exchange;
  if (upload?.isAdmitted) return upload.readForm();
  ctx.exchange.fields ??= parseForm(ctx);
  return ctx.exchange.fields;
}
