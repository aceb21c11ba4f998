import { connect, type Socket } from "node:net";
import { performance } from "node:perf_hooks";
import type { Server } from "./server.ts";

// The load comes from bare sockets that read into one buffer: an HTTP client costs as much as the
// servers under test.

const readBuffer = Buffer.alloc(65_536);

/** Calls back with each chunk that arrives, which is valid only during the call. */
export function openSocket(server: Server, onData: (chunk: Buffer) => void): Socket {
  const callback = (length: number): boolean => {
    onData(readBuffer.subarray(0, length));
    return true;
  };
  return connect({
    host: "127.0.0.1",
    port: server.port,
    noDelay: true,
    onread: { buffer: readBuffer, callback },
  });
}

/** A request, and the one right answer to it. */
export interface Exchange {
  path: string;
  /** Posted as JSON. */
  body?: unknown;
  status: number;
  answer: string;
}

export interface Load {
  perSecond: number;
  p99Ms: number;
  /**
   * The share of the time for which the generator was at work. Near 1, it is what limits the rate.
   */
  busy: number;
}

function requestBytes({ port, url, cookie }: Server, { path, body }: Exchange): Buffer {
  const json = JSON.stringify(body) ?? "";
  const head = [`${json ? "POST" : "GET"} ${path} HTTP/1.1`, `Host: 127.0.0.1:${port}`];
  if (cookie) head.push(`Cookie: ${cookie}`);
  if (json)
    head.push(
      `Origin: ${url}`,
      "Content-Type: application/json",
      `Content-Length: ${Buffer.byteLength(json)}`,
    );
  return Buffer.from(`${head.join("\r\n")}\r\n\r\n${json}`);
}

const endOfHead = Buffer.from("\r\n\r\n");
const stallSeconds = 30;

/**
 * Keeps one request open on each connection for some seconds, and checks the status and every byte
 * of each answer.
 */
export async function load(
  server: Server,
  exchange: Exchange,
  seconds: number,
  connections = 64,
): Promise<Load> {
  const request = requestBytes(server, exchange);
  const answer = Buffer.from(exchange.answer);
  const statusLine = `HTTP/1.1 ${exchange.status}`;
  const times: number[] = [];
  const before = performance.eventLoopUtilization();
  const startedAt = performance.now();
  const sockets: Socket[] = [];

  const client = (): Promise<void> =>
    new Promise((resolve, reject) => {
      let sentAt = performance.now();
      let partial: Buffer | undefined;
      const socket = openSocket(server, (chunk) => {
        const bytes = partial ? Buffer.concat([partial, chunk]) : chunk;
        const bodyAt = bytes.indexOf(endOfHead) + endOfHead.length;
        const headIsWhole = bodyAt >= endOfHead.length;
        const refused =
          headIsWhole && bytes.toString("latin1", 0, statusLine.length) !== statusLine;
        if (!refused && (!headIsWhole || bytes.length < bodyAt + answer.length)) {
          partial = Buffer.from(bytes);
          return;
        }
        if (refused || answer.compare(bytes, bodyAt) !== 0) {
          return reject(
            new Error(`${exchange.path} gave a wrong answer:\n${bytes}\nExpected:\n${answer}`),
          );
        }
        partial = undefined;
        const now = performance.now();
        times.push(now - sentAt);
        sentAt = now;
        if (now - startedAt < seconds * 1000) socket.write(request);
        else resolve();
      });
      sockets.push(socket);
      const fail = (): void =>
        reject(new Error(`${exchange.path} gave no whole answer:\n${partial ?? ""}`));
      socket.on("error", reject).on("close", fail).write(request);
      setTimeout(fail, (seconds + stallSeconds) * 1000).unref();
    });

  try {
    await Promise.all(Array.from({ length: connections }, client));
  } finally {
    for (const socket of sockets) socket.destroy();
  }
  return {
    perSecond: (times.length * 1000) / (performance.now() - startedAt),
    busy: performance.eventLoopUtilization(before).utilization,
    p99Ms: Float64Array.from(times).sort()[Math.floor(times.length * 0.99)] as number,
  };
}
