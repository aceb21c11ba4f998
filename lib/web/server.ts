// The `useServer` component: opens the port, and passes each request to routing/router.ts.

import { once } from "node:events";
import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { createAdaptorServer } from "@hono/node-server";
import { WebSocketServer } from "ws";
import { BothyError } from "../schema/error.ts";
import { addCollectedGauge } from "../system/metrics.ts";
import type { App, Component, System } from "../system/system.ts";
import { gracefulStop } from "./graceful-stop.ts";
import { unlessAlreadySent } from "./node-server-internals.ts";
import { limitArrival } from "./request/arrival-limit.ts";
import { createRouter, type Fetch } from "./routing/router.ts";
import { heartbeat } from "./websocket/open-socket.ts";

/**
 * Longer than nginx keeps an idle upstream connection, so that nginx never reuses a connection just
 * as this side closes it.
 */
const keepAliveMs = 65_000;
/** How many connections may wait to be accepted, as when every websocket reconnects at once. */
const backlog = 4096;

/** Returns the port, which the operating system chooses where `port` is 0. */
async function listenOn(server: Server, port: number, host: string): Promise<number> {
  try {
    await once(server.listen({ port, host, backlog }), "listening");
  } catch (cause) {
    const { code, message: reason } = cause as NodeJS.ErrnoException;
    if (code === "EADDRINUSE") {
      const wayOut = `Stop the other program, or run PORT=${port + 1} ./task dev`;
      throw new BothyError("E_PORT_IN_USE", `Port ${port} is taken. ${wayOut}`, { cause });
    }
    const message = `Cannot listen on HOST=${host} PORT=${port}: ${reason}`;
    throw new BothyError("E_LISTEN", message, { cause });
  }
  return (server.address() as AddressInfo).port;
}

/**
 * Makes a function whose callers in one turn of the event loop all get the same promise, for the
 * end of that turn. Requests that wait for it are read, then handled, then answered together. With
 * no system call between them, the processor's caches stay warm.
 */
function newTurnBarrier(): () => Promise<void> {
  let endOfTurn: Promise<void> | undefined;
  return () => {
    endOfTurn ??= new Promise((resolve) => {
      setImmediate(() => {
        endOfTurn = undefined;
        resolve();
      });
    });
    return endOfTurn;
  };
}

function newHttpServer(fetch: Fetch, websockets: WebSocketServer): Server {
  const endOfTurn = newTurnBarrier();
  return createAdaptorServer({
    fetch: (request, env) =>
      endOfTurn()
        .then(() => {
          const { incoming, outgoing } = env as {
            incoming: IncomingMessage;
            outgoing?: ServerResponse;
          };
          if (!incoming.complete && !incoming.destroyed) limitArrival(incoming, outgoing);
          return fetch(request, env);
        })
        .then((response) => unlessAlreadySent(response, env)),
    websocket: { server: websockets as never },
    serverOptions: {
      keepAliveTimeout: keepAliveMs,
      // `limitArrival` takes the place of the first. The second is Node's default.
      requestTimeout: 0,
      headersTimeout: 60_000,
      // Some clients offer an upgrade to HTTP/2, and expect a plain answer if the server lacks it.
      shouldUpgradeCallback: (request) => request.headers.upgrade?.toLowerCase() === "websocket",
    },
  }) as Server;
}

function urlOf(host: string, port: number): string {
  const isIPv6 = host.includes(":");
  return isIPv6 ? `http://[${host}]:${port}` : `http://${host}:${port}`;
}

/**
 * Serves the features' routes on `HOST` and `PORT`. It does nothing where `ROLE` is `worker`. Adds
 * `server`.
 */
export const useServer: Component = async (sys) => {
  const { config } = sys;
  if (config.ROLE === "worker") return sys;

  // A reload replaces the router while the server goes on.
  let router: Fetch;
  const websockets = new WebSocketServer({
    noServer: true,
    maxPayload: config.MAX_SOCKET_MESSAGE_BYTES,
  });
  const server = newHttpServer((request, env) => router(request, env), websockets);
  const stopServer = gracefulStop(sys, server, websockets);

  addCollectedGauge(sys.metrics, {
    name: "bothy_open_sockets",
    help: "Open websockets",
    collect: (gauge) => gauge.set(websockets.clients.size),
  });

  const heartbeatMs = config.SOCKET_HEARTBEAT_SECONDS * 1000;
  const heartbeatTimer = setInterval(() => heartbeat(sys), heartbeatMs).unref();
  const stop = (): Promise<void> => stopServer().finally(() => clearInterval(heartbeatTimer));

  function buildRouter(app: App): void {
    const { use, stack, apiStack, errorPage, apiError, formats, messages } = app;
    const reloadable = { use, stack, apiStack, errorPage, apiError, formats, messages };
    router = createRouter({ ...serving, ...reloadable });
  }

  // The router needs the system before the port is known, so the address is filled in afterwards.
  const address = { port: config.PORT, url: "" };
  const serving: System = {
    ...sys,
    server: address,
    stop: [...sys.stop, stop],
    reload: [...sys.reload, buildRouter],
  };

  try {
    buildRouter(sys);
    address.port = await listenOn(server, config.PORT, config.HOST);
  } catch (error) {
    clearInterval(heartbeatTimer);
    throw error;
  }

  address.url = urlOf(config.HOST, address.port);
  // With PORT=0, the default BASE_URL could not name the port until now.
  if (config.BASE_URL === "http://localhost:0") {
    config.BASE_URL = `http://localhost:${address.port}`;
  }

  const logFields = config.APP_ENV === "dev" ? {} : { port: address.port };
  sys.log.info(logFields, `Serving ${config.BASE_URL}`);
  return serving;
};
