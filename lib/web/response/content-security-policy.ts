import type { Ctx } from "../../system/system.ts";
import { isRequest, type Policy } from "../request/request-ctx.ts";

/** A policy with further sources added. */
export function widen(policy: Policy, additions: readonly Policy[]): Policy {
  const merged = { ...policy };
  for (const [directive, sources] of additions.flatMap(Object.entries<readonly string[]>)) {
    // A fetch directive that is absent falls back on default-src, so that is what the new sources must add to.
    const present =
      merged[directive] ?? (directive.endsWith("-src") ? merged["default-src"] : undefined) ?? [];
    merged[directive] = [
      ...new Set([...present.filter((source) => source !== "'none'"), ...sources]),
    ];
  }
  return merged;
}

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
  if (isRequest(ctx)) ctx.exchange.sources = [...(ctx.exchange.sources ?? []), sources];
}
