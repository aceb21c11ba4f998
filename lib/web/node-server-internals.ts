// Everything that Bothy assumes of @hono/node-server beyond its documented API. Each assumption has
// a case in node-server-internals.test.ts, or in the tests of the file that uses it.
//
// One assumption has no function here. Starting a server replaces the global `Response` with a
// lighter class, and the library's many `instanceof Response` checks assume that a `Response` of
// Node's own, such as `fetch` returns, still passes.

import type { IncomingMessage, ServerResponse } from "node:http";
import { upgradeWebSocket } from "@hono/node-server";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import type { Context } from "hono";
import type { WebSocket } from "ws";

/**
 * Returns the request's body as chunks, or null if a test's request has none. Assumes that the
 * adapter leaves Node's stream unread until the `Request` is asked for its body. The public
 * `request.body` would destroy that stream when a reader stops early, and so reset the connection
 * before the client could read a refusal.
 */
export function unreadBodyOf(c: Context): AsyncIterable<Uint8Array> | null {
  const incoming: IncomingMessage | undefined = c.env?.incoming;
  return incoming ? incoming.iterator({ destroyOnReturn: false }) : c.req.raw.body;
}

/**
 * Whether the request came on a connection that can become a websocket. Assumes that only those
 * have `wss` in their env. Given any other, `upgradeWebSocket` answers with a bare 500.
 */
export const canUpgrade = (c: Context): boolean => Boolean(c.env?.wss);

/**
 * Accepts a websocket, and passes it to `onOpen`. The adapter's own events have no way to pause a
 * socket or to ping it, so the library works on the socket of the `ws` package. Assumes that:
 *
 * - `raw` is that socket, and `onOpen` runs before it emits a message;
 * - the adapter listens for the socket's errors, which would otherwise end the process;
 * - the response has status 200, which the adapter sends as 101.
 */
export const acceptWebSocket = (
  c: Context,
  onOpen: (socket: WebSocket) => void,
): Promise<Response> => upgradeWebSocket(c, { onOpen: (_, { raw }) => onOpen(raw as WebSocket) });

/**
 * Assumes that the adapter sends this type with a body that has none, unless the response's headers
 * were given as a plain object and never read.
 */
export const defaultContentType = "text/plain; charset=UTF-8";

/**
 * Returns what to give the adapter, which for a handler that has written to Node's response itself
 * must be `RESPONSE_ALREADY_SENT` and not a copy. Assumes that a copy is known by this header.
 */
export function unlessAlreadySent(response: Response, env?: object): Response {
  const { outgoing } = (env ?? {}) as { outgoing?: ServerResponse };
  const isSent = outgoing?.headersSent && response.headers.has("x-hono-already-sent");
  return isSent ? RESPONSE_ALREADY_SENT : response;
}
