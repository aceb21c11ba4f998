import type { Ctx, System } from "../../system/system.ts";

/** Sources for each directive of a content security policy, such as `{ "img-src": ["https://example.com"] }`. */
export type Policy = Record<string, readonly string[]>;

/** What the library notes about a request on its way to a response. */
export interface Exchange {
  /** The system without this request on it. */
  system: System;
  /** The pattern of the route that matched. */
  pattern: string | undefined;
  /** Whether failures are answered in JSON whatever the client accepts. */
  json: boolean;
  /** Headers to add where the response does not set them. It may be shared between requests: replace, never change. */
  headers: Readonly<Record<string, string>> | undefined;
  /** The policy that `headers` holds, and the sources that this one response adds to it. */
  policy: Policy | undefined;
  sources: Policy[] | undefined;
  /** Set-Cookie lines, by the cookie's name. */
  cookies: Map<string, string> | undefined;
  flash: unknown;
  /** The parsed form, since both the cross-site check and the route's schema may read it. */
  fields: Promise<[string, string | File][]> | undefined;
}

// biome-ignore lint/suspicious/noEmptyInterface: lib/context.ts fills it in.
export interface RequestKeys {}

/** The ctx of a request. */
export interface RequestCtx extends Ctx, RequestKeys {}

declare module "hono" {
  interface ContextVariableMap {
    ctx: RequestCtx;
  }
}

/** A ctx may be a task's or a live view's, with no request to set a cookie on. */
export const isRequest = (ctx: Ctx): ctx is RequestCtx => "exchange" in ctx;
