import type { z } from "zod";
import { BothyError } from "../../schema/error.ts";
import type { Middleware } from "../middleware/ctx-middleware.ts";
import { acceptWebSocket, canUpgrade } from "../node-server-internals.ts";
import { isUpgrade } from "../request/headers.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { splitOptions } from "../routing/route-builders.ts";
import type { NamedOptions, Route, RouteKeys } from "../routing/route-types.ts";
import { type SocketHandlers, serveSocket, type UpgradeHandler } from "./socket-events.ts";

/**
 * A websocket route. It passes the same middleware as a page, and works with htmx's `hx-ws`.
 *
 * @example socket("/chat", { message: z.object({ text: z.string() }) }, {
 *   open: (ctx, socket) => socket.join("chat"),
 *   message: (ctx, socket, { text }) =>
 *     sendTo(ctx, "chat", <p id="last" hx-swap-oob="true">{text}</p>),
 * })
 */
export function socket<Path extends string, Outer = unknown>(
  path: Path,
  handlers: NoInfer<
    SocketHandlers<
      RequestCtx & RouteKeys<Outer, Path, [], undefined, undefined, undefined>,
      string | Uint8Array
    >
  >,
): Route<Outer>;
export function socket<
  Path extends string,
  const Use extends readonly Middleware[] = readonly Middleware[],
  Params extends z.ZodType | undefined = undefined,
  Query extends z.ZodType | undefined = undefined,
  Headers extends z.ZodType | undefined = undefined,
  Message = string | Uint8Array,
  Outer = unknown,
>(
  path: Path,
  options: NamedOptions<Use, Params, Query, Headers> & { message?: z.ZodType<Message> },
  handlers: NoInfer<
    SocketHandlers<RequestCtx & RouteKeys<Outer, Path, Use, Params, Query, Headers>, Message>
  >,
): Route<Outer>;
export function socket(path: string, ...rest: unknown[]): Route {
  const [options, handlers] = splitOptions<SocketHandlers>(rest);
  const endpoint = { ...handlers, schema: options.message };

  const handler: UpgradeHandler = (ctx) => {
    if (!isUpgrade(ctx) || !canUpgrade(ctx.hono)) {
      throw new BothyError("E_UPGRADE_REQUIRED", "This address is a websocket.", {
        status: 426,
        details: { headers: { upgrade: "websocket" } },
      });
    }
    return acceptWebSocket(ctx.hono, (raw) => serveSocket(ctx, raw, endpoint));
  };
  handler.endpoint = endpoint;

  return { method: "WS", path, options, handler };
}
