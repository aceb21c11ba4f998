// Works out who sent a request, also behind proxies, for rate limits and captchas.

import { BlockList, isIP, isIPv6 } from "node:net";
import { perSystem } from "../system/per-system.ts";
import type { System } from "../system/system.ts";
import { expandIPv6 } from "../web/hono-internals.ts";
import { header } from "../web/request/headers.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";

const familyOf = (address: string): "ipv4" | "ipv6" => (isIPv6(address) ? "ipv6" : "ipv4");

/** Returns `TRUSTED_PROXIES` as a set of ranges. Despite its name, a `BlockList` is only that. */
function trustedProxies({ config }: System): BlockList {
  const proxies = new BlockList();
  for (const range of config.TRUSTED_PROXIES) {
    const [address = "", prefixBits] = range.split("/");
    if (prefixBits === undefined) proxies.addAddress(address, familyOf(address));
    else proxies.addSubnet(address, Number(prefixBits), familyOf(address));
  }
  return proxies;
}

/** Matches "[::1]", "[::1]:80" or "10.0.0.1:80". One of its two groups holds the address. */
const withBracketsOrPort = /^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/;
/** Matches the "%eth0" of "fe80::1%eth0", and the "::ffff:" of "::ffff:10.0.0.1". */
const zoneOrIpv4Prefix = /%.*|^::ffff:(?=\d+\.)/g;

/** Returns an address without what sockets and proxies may put around it. */
const bareAddress = (text: string): string =>
  text.trim().toLowerCase().replace(withBracketsOrPort, "$1$2").replace(zoneOrIpv4Prefix, "");

/** Returns the address at the other end of the request's connection. */
function peerAddress(ctx: RequestCtx): string {
  const incoming = ctx.hono.env?.incoming;
  if (!incoming) return "127.0.0.1";

  // A connection that has closed has no address, and must not pass for the proxy's.
  return bareAddress(incoming.socket.remoteAddress ?? "0.0.0.0");
}

/**
 * Returns the client's IP address. `X-Forwarded-For` is believed only as far as `TRUSTED_PROXIES`
 * wrote it. A test's request, which has no connection, comes from 127.0.0.1.
 */
export function clientAddress(ctx: RequestCtx): string {
  const trusted = perSystem(ctx, trustedProxies);
  const hops = header(ctx, "x-forwarded-for")?.split(",") ?? [];

  // Each proxy appends the address that it heard from, so walk the list from its end. Everything
  // before the first address that is not a trusted proxy's may be the client's own invention.
  let address = peerAddress(ctx);
  while (trusted.check(address, familyOf(address))) {
    const hop = bareAddress(hops.pop() ?? "");
    if (!isIP(hop)) break;
    address = hop;
  }
  return address;
}

/** One IPv6 customer has a whole /64 to pick addresses from: the first four groups of 16 bits. */
const ipv6NetworkGroups = 4;

/** Returns what a rate limit counts a client by: its IPv4 address, or its IPv6 network. */
export function clientNetwork(ctx: RequestCtx): string {
  const address = clientAddress(ctx);
  if (!isIPv6(address)) return address;
  return expandIPv6(address).split(":", ipv6NetworkGroups).join(":");
}
