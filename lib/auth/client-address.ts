import { BlockList, isIP, isIPv6 } from "node:net";
import { expandIPv6 } from "hono/utils/ipaddr";
import { perSystem } from "../system/per-system.ts";
import type { System } from "../system/system.ts";
import { header } from "../web/request/headers.ts";
import type { RequestCtx } from "../web/request/request-ctx.ts";

const family = (address: string): "ipv4" | "ipv6" => (isIPv6(address) ? "ipv6" : "ipv4");

function trustedProxies({ config }: System): BlockList {
  const list = new BlockList();
  for (const [address = "", bits] of config.TRUSTED_PROXIES.map((range) => range.split("/"))) {
    if (bits === undefined) list.addAddress(address, family(address));
    else list.addSubnet(address, Number(bits), family(address));
  }
  return list;
}

/** Without the port, brackets or zone that some proxies add, and with IPv4 in its own form. */
const bare = (text: string): string =>
  text
    .trim()
    .toLowerCase()
    .replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, "$1$2")
    .replace(/%.*|^::ffff:(?=\d+\.)/g, "");

/**
 * The client's IP address. `X-Forwarded-For` is believed only as far as `TRUSTED_PROXIES` wrote it. A test's request,
 * which has no connection, comes from 127.0.0.1.
 */
export function clientAddress(ctx: RequestCtx): string {
  const incoming = ctx.hono.env?.incoming;
  // A connection that has closed has no address, and must not pass for the proxy's.
  let address = incoming ? bare(incoming.socket.remoteAddress ?? "0.0.0.0") : "127.0.0.1";
  const trusted = perSystem(ctx, trustedProxies);
  // Each proxy adds to the right. Whatever is left of the first stranger is the client's own invention.
  const hops = header(ctx, "x-forwarded-for")?.split(",") ?? [];
  while (trusted.check(address, family(address))) {
    const hop = bare(hops.pop() ?? "");
    if (!isIP(hop)) break;
    address = hop;
  }
  return address;
}

/** What limits count by. One IPv6 customer has a whole /64 to pick addresses from. */
export function clientNetwork(ctx: RequestCtx): string {
  const address = clientAddress(ctx);
  return isIPv6(address) ? expandIPv6(address).split(":", 4).join(":") : address;
}
