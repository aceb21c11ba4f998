import { randomBytes } from "node:crypto";
import type { Socket } from "node:net";
import { openSocket } from "./load.ts";
import { type Server, send } from "./server.ts";

/** Many websockets, read as bytes so that receiving costs less than sending. */
export interface Viewers extends Disposable {
  /**
   * Resolves once each has received one more message, with that message. It fails if they got
   * different ones.
   */
  next(): Promise<string>;
}

const patienceMs = 30_000;
const openedAtOnce = 250;

/** A text frame of 126 bytes to 64 KB, as a client sends it. A mask of zeros changes nothing. */
function clientFrame(text: string): Buffer {
  const payload = Buffer.from(text.padEnd(126));
  return Buffer.concat([
    Buffer.from([0x81, 0xfe, payload.length >> 8, payload.length & 0xff, 0, 0, 0, 0]),
    payload,
  ]);
}

const isPing = (frame: Buffer): boolean => frame[0] === 0x89;
const pong = Buffer.from([0x8a, 0x80, 0, 0, 0, 0]);
const payloadAt = (frame: Buffer): number => (frame[1] === 126 ? 4 : 2);

/**
 * The length of the server's frame at the start of some bytes, or 0 until it is whole. None here
 * passes 64 KB.
 */
function frameLength(bytes: Buffer): number {
  if (bytes.length < payloadAt(bytes)) return 0;
  const length =
    payloadAt(bytes) + (bytes[1] === 126 ? bytes.readUInt16BE(2) : (bytes[1] as number));
  return bytes.length < length ? 0 : length;
}

/** With a greeting, a socket counts as open once it has sent that and had an answer. */
function openViewer(
  server: Server,
  greeting: string | undefined,
  onFrame: (frame: Buffer) => void,
): Promise<Socket> {
  const { promise, resolve, reject } = Promise.withResolvers<Socket>();
  let stage: "upgrading" | "greeting" | "open" = "upgrading";
  let partial: Buffer | undefined;
  const socket = openSocket(server, (chunk) => {
    if (stage === "upgrading") {
      if (!String(chunk).startsWith("HTTP/1.1 101"))
        return reject(new Error(`The websocket was refused:\n${chunk}`));
      stage = greeting ? "greeting" : "open";
      return greeting ? void socket.write(clientFrame(greeting)) : resolve(socket);
    }
    let bytes = partial ? Buffer.concat([partial, chunk]) : chunk;
    for (let length = frameLength(bytes); length > 0; length = frameLength(bytes)) {
      if (isPing(bytes)) socket.write(pong);
      else if (stage === "open") onFrame(bytes.subarray(0, length));
      else {
        stage = "open";
        resolve(socket);
      }
      bytes = bytes.subarray(length);
    }
    partial = bytes.length > 0 ? Buffer.from(bytes) : undefined;
  });
  const head = [
    "GET /_bothy/live HTTP/1.1",
    `Host: 127.0.0.1:${server.port}`,
    `Origin: ${server.url}`,
    `Cookie: ${server.cookie}`,
    "Connection: Upgrade",
    "Upgrade: websocket",
    "Sec-WebSocket-Version: 13",
    `Sec-WebSocket-Key: ${randomBytes(16).toString("base64")}`,
  ];
  socket.on("error", reject).write(`${head.join("\r\n")}\r\n\r\n`);
  setTimeout(() => reject(new Error("A websocket did not open.")), patienceMs).unref();
  return promise;
}

export async function openViewers(
  server: Server,
  count: number,
  greeting?: string,
): Promise<Viewers> {
  let round: (PromiseWithResolvers<string> & { missing: number; first?: Buffer }) | undefined;
  function onFrame(frame: Buffer): void {
    if (!round) return;
    round.first ??= Buffer.from(frame);
    if (!round.first.equals(frame))
      round.reject(new Error(`Viewers got different messages:\n${round.first}\n${frame}`));
    if (--round.missing === 0) round.resolve(frame.toString("utf8", payloadAt(frame)));
  }
  const sockets: Socket[] = [];
  while (sockets.length < count) {
    const length = Math.min(openedAtOnce, count - sockets.length);
    sockets.push(
      ...(await Promise.all(Array.from({ length }, () => openViewer(server, greeting, onFrame)))),
    );
  }
  return {
    next() {
      round = { ...Promise.withResolvers<string>(), missing: count };
      setTimeout(round.reject, patienceMs, new Error("Not every viewer got the message.")).unref();
      return round.promise;
    },
    [Symbol.dispose]() {
      for (const socket of sockets) socket.destroy();
    },
  };
}

/** Viewers of the live view on the app's chat page, each of which follows it as a browser does. */
export async function watchChat(app: Server, count: number): Promise<Viewers> {
  const page = await (await send(app, "/chat")).text();
  const [, follow, hash] = /data-live="([^"]+)" data-live-hash="([^"]+)"/.exec(page) ?? [];
  if (!follow) throw new Error(`The chat page has no live view:\n${page}`);
  return openViewers(app, count, JSON.stringify({ follow, id: 1, hash }));
}
