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
  /** The same, for only the connection that next sends this text. */
  silenceAt(text: string): void;
  /** The same for all, and new connections get no answer either. */
  hang(): void;
  /** Lets each client send only so many bytes a second. */
  throttle(bytesPerSecond: number): void;
  /** Keeps back what a client next sends with this text. Resolves to a function that sends it. */
  holdAt(text: string): Promise<() => void>;
  /** Lets new connections through again. */
  mend(): void;
  /** Ends the connection whose next commit follows this text, in place of the commit's answer. */
  loseAnswerAfter(text: string): void;
  /** How often clients have sent this text. */
  count(text: string): () => number;
  close(): void;
}

export async function startProxy(databaseUrl: string): Promise<PostgresProxy> {
  const url = new URL(databaseUrl);
  const serverPort = Number(url.port);
  const sockets = new Set<Socket>();
  /** Neither end of these hears anything more, not even that the other has closed. */
  const silenced = new WeakSet<Socket>();
  const counts = new Map<string, number>();
  let newcomers: "joined" | "cut" | "ignored" = "joined";
  let doomingText: string | undefined;
  let silencingText: string | undefined;
  let hold: { text: string; resolve(send: () => void): void } | undefined;
  let msPerByte = 0;

  function track(socket: Socket): void {
    sockets.add(socket);
    socket.setNoDelay().on("error", () => {});
    socket.on("close", () => sockets.delete(socket));
  }

  function join(client: Socket): void {
    const server = connect(serverPort, url.hostname);
    track(server);
    for (const socket of [client, server]) {
      const endBoth = (): void => {
        if (silenced.has(client)) return;
        client.destroy();
        server.destroy();
      };
      socket.on("end", endBoth).on("close", endBoth);
    }

    let isDoomed = false;
    client.on("data", (chunk) => {
      if (silencingText && chunk.includes(silencingText)) {
        silencingText = undefined;
        silenced.add(client);
      }
      if (silenced.has(client)) return;
      if (hold && chunk.includes(hold.text)) {
        hold.resolve(() => server.write(chunk));
        hold = undefined;
        return;
      }
      server.write(chunk);
      if (msPerByte > 0) {
        client.pause();
        setTimeout(() => client.resume(), chunk.length * msPerByte);
      }
      for (const [text, count] of counts) if (chunk.includes(text)) counts.set(text, count + 1);
      if (!doomingText || !chunk.includes(doomingText)) return;
      doomingText = undefined;
      isDoomed = true;
    });
    server.on("data", (chunk) => {
      if (silenced.has(client)) return;
      if (isDoomed && chunk.includes("COMMIT")) client.destroy();
      else client.write(chunk);
    });
  }

  const proxy = createServer({ allowHalfOpen: true }, (client) => {
    track(client);
    if (newcomers === "joined") join(client);
    else if (newcomers === "cut") client.destroy();
    else client.resume();
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  url.port = String((proxy.address() as AddressInfo).port);

  function cut(): void {
    newcomers = "cut";
    for (const socket of sockets) socket.destroy();
  }
  function silence(): void {
    for (const socket of sockets) silenced.add(socket);
  }
  return {
    url: url.href,
    cut,
    silence,
    silenceAt(text) {
      silencingText = text;
    },
    hang() {
      silence();
      newcomers = "ignored";
    },
    throttle(bytesPerSecond) {
      msPerByte = 1000 / bytesPerSecond;
    },
    holdAt: (text) =>
      new Promise((resolve) => {
        hold = { text, resolve };
      }),
    mend() {
      newcomers = "joined";
    },
    count(text) {
      counts.set(text, 0);
      return () => counts.get(text) ?? 0;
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
