import type { Ctx } from "../../system/system.ts";
import { isRequest, type Policy } from "../request/request-ctx.ts";
import { checkHeader } from "./header-values.ts";

/** Returns a policy with further sources added. */
export function widenPolicy(policy: Policy, additions: readonly Policy[]): Policy {
  const widened = { ...policy };
  for (const addition of additions) {
    for (const [directive, sources] of Object.entries(addition)) {
      // Browsers use default-src for an absent "…-src", so the new sources must add to that list.
      const fallback = directive.endsWith("-src") ? widened["default-src"] : undefined;
      const present = widened[directive] ?? fallback ?? [];
      const kept = present.filter((source) => source !== "'none'");
      widened[directive] = [...new Set([...kept, ...sources])];
    }
  }
  return widened;
}

/** Returns a policy as the value of a Content-Security-Policy header. */
export const policyHeader = (policy: Policy): string =>
  Object.entries(policy)
    .map(([directive, sources]) => [directive, ...sources].join(" "))
    .join("; ");

/**
 * Widens the content security policy of this one response.
 *
 * @example allowSources(ctx, { "frame-src": ["https://www.youtube-nocookie.com"] });
 */
export function allowSources(ctx: Ctx, sources: Policy): void {
  if (!isRequest(ctx)) return;
  checkHeader("content-security-policy", policyHeader(sources));
  ctx.exchange.sources = [...(ctx.exchange.sources ?? []), sources];
}
