import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

/** The network between one process and a test's Postgres, which the test can break. */
export interface PostgresProxy {
  /** The database's URL, by way of the proxy. */
  url: string;
  /** Ends every connection, and each new one, as a server that is down does. */
  cut(): void;
  /** Drops all that the open connections send, with no word to either end. New ones work. */
  silence(): void;
  /** Lets new connections through again. */
  mend(): void;
  /** Ends the connection whose next commit follows this text, in place of the commit's answer. */
  loseAnswerAfter(text: string): void;
  close(): void;
}

export async function startProxy(databaseUrl: string): Promise<PostgresProxy> {
  const url = new URL(databaseUrl);
  const serverPort = Number(url.port);
  const sockets = new Set<Socket>();
  let isCut = false;
  let doomingText: string | undefined;

  function join(client: Socket): void {
    const server = connect(serverPort, url.hostname);
    for (const socket of [client, server]) {
      sockets.add(socket);
      socket.setNoDelay().on("error", () => {});
      socket.on("close", () => {
        sockets.delete(socket);
        client.destroy();
        server.destroy();
      });
    }

    let isDoomed = false;
    client.on("data", (chunk) => {
      server.write(chunk);
      if (!doomingText || !chunk.includes(doomingText)) return;
      doomingText = undefined;
      isDoomed = true;
    });
    server.on("data", (chunk) => {
      if (isDoomed && chunk.includes("COMMIT")) client.destroy();
      else client.write(chunk);
    });
  }

  const proxy = createServer((client) => (isCut ? client.destroy() : join(client)));
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  url.port = String((proxy.address() as AddressInfo).port);

  function cut(): void {
    isCut = true;
    for (const socket of sockets) socket.destroy();
  }
  return {
    url: url.href,
    cut,
    silence() {
      for (const socket of sockets) socket.removeAllListeners("data").resume();
    },
    mend() {
      isCut = false;
    },
    loseAnswerAfter(text) {
      doomingText = text;
    },
    close() {
      cut();
      proxy.close();
    },
  };
}
