// Stops a server without cutting off the requests that it is answering.

import { once } from "node:events";
import type { Server } from "node:http";
import type { Socket as TcpSocket } from "node:net";
import type { WebSocketServer } from "ws";
import type { System } from "../system/system.ts";
import { uploadsEnded } from "./uploads/under-way.ts";
import { closeCodes } from "./websocket/close-codes.ts";

/** How long a websocket's client has to answer the close, before the socket is dropped. */
const websocketGraceMs = 1000;
/** How often a stopping server looks for connections that have become idle. */
const pollMs = 25;

/**
 * Starts to keep track of a server's connections, and returns the function that stops the server.
 * Stopping lets requests finish, for up to `SHUTDOWN_SECONDS`, and closes everything else.
 * Websockets get the code on which clients reconnect.
 */
export function gracefulStop(
  sys: System,
  server: Server,
  websockets: WebSocketServer,
): () => Promise<void> {
  const connections = new Set<TcpSocket>();
  server.on("connection", (connection) => {
    connections.add(connection);
    connection.on("close", () => connections.delete(connection));
  });

  function closeWhatIsDue(waitedMs: number): void {
    const isOverdue = waitedMs > sys.config.SHUTDOWN_SECONDS * 1000;
    if (isOverdue) {
      sys.log.warn(`Cut off ${connections.size} connections that outlasted SHUTDOWN_SECONDS`);
    }

    for (const client of websockets.clients) {
      if (waitedMs > websocketGraceMs) client.terminate();
      else client.close(closeCodes.serviceRestart, "restarting");
    }

    server.closeIdleConnections();
    for (const connection of connections) {
      // Node does not count a connection as idle until it has carried a request.
      if (isOverdue || connection.bytesRead === 0) connection.destroy();
    }
  }

  return async () => {
    const startedAt = performance.now();
    const closed = once(server.close(), "close");
    const timer = setInterval(() => closeWhatIsDue(performance.now() - startedAt), pollMs);
    await closed.finally(() => clearInterval(timer));
    await uploadsEnded(sys);
  };
}
