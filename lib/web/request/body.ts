import type { IncomingMessage } from "node:http";
import { BothyError } from "../../schema/error.ts";
import { header } from "./headers.ts";
import type { RequestCtx } from "./request-ctx.ts";

export type Fields = [string, string | File][];

const malformed = (message: string, cause?: unknown): BothyError =>
  new BothyError("E_BODY_MALFORMED", message, { status: 400, cause });

const tooLarge = (limit: number): BothyError =>
  new BothyError(
    "E_BODY_TOO_LARGE",
    `The request is too large. The limit is ${limit.toLocaleString("en")} bytes.`,
    {
      status: 413,
    },
  );

export const tooManyFields = (limit: number): BothyError =>
  new BothyError("E_TOO_MANY_FIELDS", `There are more than ${limit} fields.`, { status: 400 });

const cutOff = (cause: unknown): never => {
  throw malformed("The request ended before its body did.", cause);
};

async function bufferWithin(
  ctx: RequestCtx,
  source: AsyncIterable<Uint8Array>,
  limit: number,
): Promise<void> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    for await (const chunk of source) {
      size += chunk.length;
      if (size > limit) break;
      chunks.push(chunk);
    }
  } catch (error) {
    cutOff(error);
  }
  if (size > limit) throw tooLarge(limit);
  const { url, method, headers, signal } = ctx.hono.req.raw;
  ctx.hono.req.raw = new Request(url, {
    method,
    headers: [...headers],
    signal,
    body: Buffer.concat(chunks),
  });
}

/** Refuses a body past the limit. One of unknown length is read here, so that nothing later can read too much. */
export function limitBody(ctx: RequestCtx, limit: number): Promise<void> | undefined {
  const { method, raw } = ctx.hono.req;
  if (method === "GET" || method === "HEAD" || method === "TRACE") return undefined;
  const length = header(ctx, "content-length");
  if (length !== undefined) {
    if (Number(length) > limit) throw tooLarge(limit);
    return undefined;
  }
  const incoming: IncomingMessage | undefined = ctx.hono.env?.incoming;
  // Destroying the stream would reset the connection before the client could read the refusal.
  const source = incoming ? incoming.iterator({ destroyOnReturn: false }) : raw.body;
  return source ? bufferWithin(ctx, source, limit) : undefined;
}

export function mediaType(ctx: RequestCtx): string {
  const given = header(ctx, "content-type") ?? "";
  const end = given.indexOf(";");
  return (end < 0 ? given : given.slice(0, end)).trim().toLowerCase();
}

const unsupported = (given: string, wanted: string): BothyError =>
  new BothyError(
    "E_MEDIA_TYPE",
    `The Content-Type must be ${wanted}, not ${JSON.stringify(given)}.`,
    { status: 415 },
  );

function deeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  if (levels === 0) return true;
  return (Array.isArray(value) ? value : Object.values(value)).some((item) =>
    deeperThan(item, levels - 1),
  );
}

/** Whether text has more brackets than some number. Each level of JSON takes one, and counting beats walking. */
function opensMoreThan(text: string, most: number): boolean {
  let count = 0;
  for (const bracket of ["{", "["]) {
    for (let at = text.indexOf(bracket); at >= 0; at = text.indexOf(bracket, at + 1))
      if (++count > most) return true;
  }
  return false;
}

/** Parses JSON from a client. The depth is bounded because schemas and `JSON.stringify` both recurse. */
export function parseJson(text: string, maxDepth: number): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw malformed(`This is not valid JSON: ${(error as Error).message}`, error);
  }
  if (opensMoreThan(text, maxDepth) && deeperThan(value, maxDepth)) {
    throw new BothyError(
      "E_JSON_TOO_DEEP",
      `The JSON is nested more than ${maxDepth} levels deep.`,
      { status: 400 },
    );
  }
  return value;
}

/** The JSON body, or undefined where the body is empty. */
export const readJson = (ctx: RequestCtx): Promise<unknown> =>
  ctx.hono.req.text().then((text) => {
    if (text === "") return undefined;
    const type = mediaType(ctx);
    if (type !== "application/json" && !type.endsWith("+json"))
      throw unsupported(type, "application/json");
    return parseJson(text, ctx.config.MAX_JSON_DEPTH);
  }, cutOff);

/** Counts separators before parsing, which would otherwise build every field first. */
function checkFieldCount(
  ctx: RequestCtx,
  body: string | Buffer,
  separator: string,
  extra: number,
): void {
  const limit = ctx.config.MAX_FORM_FIELDS;
  let count = extra;
  for (
    let at = body.indexOf(separator);
    at >= 0;
    at = body.indexOf(separator, at + separator.length)
  ) {
    if (++count > limit) throw tooManyFields(limit);
  }
}

export function readQuery(ctx: RequestCtx): Fields {
  const { url } = ctx.hono.req;
  const start = url.indexOf("?");
  return start < 0 ? [] : parseUrlEncoded(ctx, url.slice(start + 1));
}

function parseUrlEncoded(ctx: RequestCtx, text: string): Fields {
  checkFieldCount(ctx, text, "&", 1);
  return [...new URLSearchParams(text)];
}

async function parseMultipart(ctx: RequestCtx): Promise<Fields> {
  const [, boundary] = /boundary="?([^";]+)/i.exec(header(ctx, "content-type") ?? "") ?? [];
  if (!boundary) throw malformed("The multipart Content-Type names no boundary.");
  checkFieldCount(
    ctx,
    Buffer.from(await ctx.hono.req.arrayBuffer().catch(cutOff)),
    `--${boundary}`,
    -1,
  );
  try {
    return [...(await ctx.hono.req.formData())];
  } catch (error) {
    throw malformed("This is not a valid multipart form.", error);
  }
}

export const formTypes = ["application/x-www-form-urlencoded", "multipart/form-data"];

async function parseForm(ctx: RequestCtx): Promise<Fields> {
  const type = mediaType(ctx);
  if (type === "multipart/form-data") return parseMultipart(ctx);
  const text = await ctx.hono.req.text().catch(cutOff);
  // htmx sends the fields of a GET or DELETE in the address.
  if (text === "")
    return ["GET", "HEAD", "DELETE"].includes(ctx.hono.req.method) ? readQuery(ctx) : [];
  if (!formTypes.includes(type)) throw unsupported(type, formTypes.join(" or "));
  return parseUrlEncoded(ctx, text);
}

export function readForm(ctx: RequestCtx): Promise<Fields> {
  ctx.exchange.fields ??= parseForm(ctx);
  return ctx.exchange.fields;
}
