import type { SubmittedValue } from "../../schema/field-names.ts";
import type { Ctx, System } from "../../system/system.ts";

/**
 * Sources for each directive of a content security policy, such as
 * `{ "img-src": ["https://example.com"] }`.
 */
export type Policy = Record<string, readonly string[]>;

/** The names and values of a form or a query, in the order sent. A name may come more than once. */
export type FormEntries = [name: string, value: SubmittedValue][];

/** What the library notes about a request on its way to a response. */
export interface Exchange {
  /** The system without this request on it. */
  system: System;
  /** The pattern of the route that matched. */
  pattern: string | undefined;
  /** Whether failures are answered in JSON whatever the client accepts. */
  json: boolean;
  /**
   * Headers to add where the response does not set them. Requests may share this object, so
   * replace it and never change it.
   */
  headers: Readonly<Record<string, string>> | undefined;
  /** The content security policy that `headers` holds as text. */
  policy: Policy | undefined;
  /** The sources that this one response adds to `policy`. */
  sources: Policy[] | undefined;
  /** Set-Cookie lines, by the cookie's name. */
  cookies: Map<string, string> | undefined;
  /** The flash messages that are waiting, once response/flash.ts has read their cookie. */
  flash: unknown;
  /** The parsed form, since both the cross-site check and the route's schema may read it. */
  fields: Promise<FormEntries> | undefined;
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

/** Whether a ctx is a request's. A task's or a live view's has no response to set a cookie on. */
export const isRequest = (ctx: Ctx): ctx is RequestCtx => "exchange" in ctx;
