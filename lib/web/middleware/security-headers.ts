import { isHttps } from "../request/cookies.ts";
import type { Policy } from "../request/request-ctx.ts";
import { policyHeader, widenPolicy } from "../response/content-security-policy.ts";
import { checkHeader } from "../response/header-values.ts";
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

/** Tells browsers to use only HTTPS for this host, for a year. */
const hsts = { "strict-transport-security": "max-age=31536000" };

function withoutDisabled(headers: Record<string, string | false>): Record<string, string> {
  const entries = Object.entries(headers);
  return Object.fromEntries(
    entries.filter((entry): entry is [string, string] => entry[1] !== false),
  );
}

/**
 * Adds a strict content security policy and the usual protective headers, and HSTS where `BASE_URL`
 * is https.
 *
 * @example securityHeaders({ policy: { "img-src": ["https://images.example.com"] } })
 */
export function securityHeaders({
  policy = {},
  headers = {},
}: SecurityHeadersOptions = {}): Middleware {
  const fullPolicy = policy ? widenPolicy(strictPolicy, [policy]) : undefined;
  const defaults: Record<string, string | false> = {
    "content-security-policy": fullPolicy ? policyHeader(fullPolicy) : false,
    ...strictHeaders,
  };
  const overrides = Object.fromEntries(
    Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]),
  );

  const overHttp = withoutDisabled({ ...defaults, ...overrides });
  const overHttps = withoutDisabled({ ...defaults, ...hsts, ...overrides });
  // Responses share these headers, and do not check them again.
  for (const [name, value] of Object.entries(overHttps)) checkHeader(name, value);
  // A policy that the app wrote as a header is sent as it is: `allowSources` cannot widen it.
  const policyToWiden = "content-security-policy" in overrides ? undefined : fullPolicy;

  return middleware((ctx) => {
    ctx.exchange.headers = isHttps(ctx) ? overHttps : overHttp;
    ctx.exchange.policy = policyToWiden;
  });
}
