import { once } from "node:events";
import type { Server } from "node:http";
import type { AddressInfo, Socket } from "node:net";
import { createAdaptorServer } from "@hono/node-server";
import { WebSocketServer } from "ws";
import { BothyError } from "../schema/error.ts";
import { addCollectedGauge } from "../system/metrics.ts";
import type { App, Component, System } from "../system/system.ts";
import type { Fetch } from "./routing/dispatch.ts";
import { createRouter } from "./routing/router.ts";
import { heartbeat } from "./websocket/open-socket.ts";

/** Longer than nginx keeps an idle upstream connection, so that it never reuses one as this side closes it. */
const keepAliveMs = 65_000;
const socketGraceMs = 1000;
const serviceRestart = 1012;

async function listen(server: Server, port: number, host: string): Promise<number> {
  try {
    await once(server.listen({ port, host, backlog: 4096 }), "listening");
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== "EADDRINUSE") {
      throw new BothyError(
        "E_LISTEN",
        `Cannot listen on HOST=${host} PORT=${port}: ${(cause as Error).message}`,
        {
          cause,
        },
      );
    }
    const message = `Port ${port} is taken. Stop the other program, or run PORT=${port + 1} ./task dev`;
    throw new BothyError("E_PORT_IN_USE", message, { cause });
  }
  return (server.address() as AddressInfo).port;
}

/** Lets requests finish, and closes everything else. Websockets get the code on which clients reconnect. */
async function drain(
  sys: System,
  server: Server,
  websockets: WebSocketServer,
  connections: Set<Socket>,
): Promise<void> {
  const startedAt = performance.now();
  const closed = once(server.close(), "close");
  const sweep = (): void => {
    const waitedMs = performance.now() - startedAt;
    const overdue = waitedMs > sys.config.SHUTDOWN_SECONDS * 1000;
    if (overdue)
      sys.log.warn(`Cut off ${connections.size} connections that outlasted SHUTDOWN_SECONDS`);
    for (const client of websockets.clients) {
      if (waitedMs > socketGraceMs) client.terminate();
      else client.close(serviceRestart, "restarting");
    }
    server.closeIdleConnections();
    // Node does not count a connection as idle until it has carried a request.
    for (const connection of connections)
      if (overdue || connection.bytesRead === 0) connection.destroy();
  };
  const timer = setInterval(sweep, 25);
  await closed.finally(() => clearInterval(timer));
}

/**
 * Gives all who ask in one turn of the event loop the same promise, for the end of that turn. Requests that wait for it
 * are read, then handled, then answered together. With no system call between them, the processor's caches stay warm.
 */
function endOfTurn(): () => Promise<void> {
  let turn: Promise<void> | undefined;
  return () =>
    (turn ??= new Promise((resolve) =>
      setImmediate(() => {
        turn = undefined;
        resolve();
      }),
    ));
}

/** Serves the features' routes on `HOST` and `PORT`. It does nothing where `ROLE` is `worker`. Adds `server`. */
export const useServer: Component = async (sys) => {
  const { config } = sys;
  if (config.ROLE === "worker") return sys;
  let route: Fetch;
  const allRead = endOfTurn();
  const websockets = new WebSocketServer({
    noServer: true,
    maxPayload: config.MAX_SOCKET_MESSAGE_BYTES,
  });
  const server = createAdaptorServer({
    fetch: (request, env) => allRead().then(() => route(request, env)),
    websocket: { server: websockets as never },
    serverOptions: {
      keepAliveTimeout: keepAliveMs,
      // Some clients offer an upgrade to HTTP/2, and expect a plain answer from a server that lacks it.
      shouldUpgradeCallback: (request) => request.headers.upgrade?.toLowerCase() === "websocket",
    },
  }) as Server;
  const connections = new Set<Socket>();
  server.on("connection", (connection) => {
    connections.add(connection);
    connection.on("close", () => connections.delete(connection));
  });

  addCollectedGauge(sys.metrics, {
    name: "bothy_open_sockets",
    help: "Open websockets",
    collect: (gauge) => gauge.set(websockets.clients.size),
  });

  const address = { port: config.PORT, url: "" };
  const beat = setInterval(() => heartbeat(sys), config.SOCKET_HEARTBEAT_SECONDS * 1000).unref();
  const stop = (): Promise<void> =>
    drain(sys, server, websockets, connections).finally(() => clearInterval(beat));
  const reload = ({ use, stack, apiStack, errorPage, messages }: App): void => {
    route = createRouter({ ...next, use, stack, apiStack, errorPage, messages });
  };
  const next: System = {
    ...sys,
    server: address,
    stop: [...sys.stop, stop],
    reload: [...sys.reload, reload],
  };
  try {
    reload(sys);
    address.port = await listen(server, config.PORT, config.HOST);
  } catch (error) {
    clearInterval(beat);
    throw error;
  }
  address.url = `http://${config.HOST.includes(":") ? `[${config.HOST}]` : config.HOST}:${address.port}`;
  if (config.BASE_URL === "http://localhost:0")
    config.BASE_URL = `http://localhost:${address.port}`;
  sys.log.info(
    config.APP_ENV === "dev" ? {} : { port: address.port },
    `Serving ${config.BASE_URL}`,
  );
  return next;
};
