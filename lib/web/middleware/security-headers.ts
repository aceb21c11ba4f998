import { isHttps } from "../request/cookies.ts";
import type { Policy } from "../request/request-ctx.ts";
import { policyHeader, widen } from "../response/content-security-policy.ts";
import { type Middleware, middleware } from "./ctx-middleware.ts";

const strictPolicy: Policy = {
  "default-src": ["'self'"],
  "script-src": ["'self'"],
  "style-src": ["'self'"],
  "img-src": ["'self'", "data:"],
  "object-src": ["'none'"],
  "base-uri": ["'none'"],
  "form-action": ["'self'"],
  "frame-ancestors": ["'none'"],
};

const strictHeaders = {
  "x-content-type-options": "nosniff",
  "x-frame-options": "DENY",
  "referrer-policy": "same-origin",
  "cross-origin-opener-policy": "same-origin",
};

export interface SecurityHeadersOptions {
  /** Sources to add to the strict policy, or false to send none. */
  policy?: Policy | false;
  /** Headers to change, or with false to leave out. */
  headers?: Record<string, string | false>;
}

/**
 * Adds a strict content security policy and the usual protective headers, and HSTS where `BASE_URL` is https.
 *
 * @example securityHeaders({ policy: { "img-src": ["https://images.example.com"] } })
 */
export function securityHeaders({
  policy = {},
  headers = {},
}: SecurityHeadersOptions = {}): Middleware {
  const full = policy ? widen(strictPolicy, [policy]) : undefined;
  const text = full ? policyHeader(full) : false;
  const changes = Object.fromEntries(
    Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]),
  );
  const fixed = (extra: object): Record<string, string> => {
    const all = Object.entries({
      "content-security-policy": text,
      ...strictHeaders,
      ...extra,
      ...changes,
    });
    return Object.fromEntries(all.filter((entry): entry is [string, string] => entry[1] !== false));
  };
  const overHttp = fixed({});
  const overHttps = fixed({ "strict-transport-security": "max-age=31536000" });
  return middleware((ctx) => {
    ctx.exchange.headers = isHttps(ctx) ? overHttps : overHttp;
    ctx.exchange.policy = "content-security-policy" in changes ? undefined : full;
  });
}
