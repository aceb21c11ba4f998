import { ok, strictEqual } from "node:assert";
import { randomBytes } from "node:crypto";
import type { Socket } from "node:net";
import { applyPatch } from "../../lib/realtime/html-patch.ts";
import type { FollowMessage, LiveMessage } from "../../lib/realtime/protocol.ts";
import { openSocket } from "./load.ts";
import { call, type Server, send } from "./server.ts";

/** One websocket. It is read as bytes, so that receiving costs less than sending. */
export interface Client {
  /** The server, with this client's cookie. */
  visitor: Server;
  /** The messages that have come, and have not been looked at. */
  unread: Buffer[];
  /** For a live view: its page, and what the view shows as of the messages that were looked at. */
  view?: { path: string; html: string; hash: string };
}

export interface Viewers extends Disposable {
  clients: Client[];
  /** Resolves once so many more messages have come: by default, one for each client. */
  next(count?: number): Promise<void>;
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

function payloadAt(frame: Buffer): number {
  if (frame[1] === 127) return 10;
  return frame[1] === 126 ? 4 : 2;
}

/** The length of the server's frame at the start of some bytes, or 0 until it is whole. */
function frameLength(bytes: Buffer): number {
  const start = payloadAt(bytes);
  if (bytes.length < start) return 0;
  const digits = start === 2 ? 1 : Math.min(start - 2, 6);
  const length = start + bytes.readUIntBE(start - digits, digits);
  return bytes.length < length ? 0 : length;
}

/** With a greeting, a socket counts as open once it has sent that and had an answer. */
function openWebsocket(
  server: Server,
  greeting: string | undefined,
  onMessage: (message: Buffer) => void,
): Promise<Socket> {
  const { promise, resolve, reject } = Promise.withResolvers<Socket>();
  let isUpgraded = false;
  let partial: Buffer | undefined;
  const socket = openSocket(server, (chunk) => {
    if (!isUpgraded) {
      if (!String(chunk).startsWith("HTTP/1.1 101"))
        return reject(new Error(`The websocket was refused:\n${chunk}`));
      isUpgraded = true;
      return greeting ? void socket.write(clientFrame(greeting)) : resolve(socket);
    }
    let bytes = partial ? Buffer.concat([partial, chunk]) : chunk;
    for (let length = frameLength(bytes); length > 0; length = frameLength(bytes)) {
      if (isPing(bytes)) {
        socket.write(pong);
      } else {
        onMessage(Buffer.from(bytes.subarray(payloadAt(bytes), length)));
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

/** Calls `make` so many times, a batch at a time. */
async function inBatches<T>(count: number, make: (index: number) => Promise<T>): Promise<T[]> {
  const made: T[] = [];
  while (made.length < count) {
    const length = Math.min(openedAtOnce, count - made.length);
    const start = made.length;
    made.push(...(await Promise.all(Array.from({ length }, (_, index) => make(start + index)))));
  }
  return made;
}

type Opening = Omit<Client, "unread"> & { greeting?: string };

export async function openViewers(count: number, open: () => Promise<Opening>): Promise<Viewers> {
  let round: (PromiseWithResolvers<void> & { missing: number }) | undefined;
  const sockets: Socket[] = [];
  const clients = await inBatches(count, async (): Promise<Client> => {
    const { visitor, view, greeting } = await open();
    const client = { visitor, view: view && { ...view }, unread: [] as Buffer[] };
    const socket = await openWebsocket(visitor, greeting, (message) => {
      client.unread.push(message);
      if (round && --round.missing === 0) round.resolve();
    });
    sockets.push(socket);
    return client;
  });
  return {
    clients,
    next(missing = count) {
      round = { ...Promise.withResolvers<void>(), missing };
      setTimeout(round.reject, patienceMs, new Error("Not every viewer got the message.")).unref();
      return round.promise;
    },
    [Symbol.dispose]() {
      for (const socket of sockets) socket.destroy();
    },
  };
}

const liveAttributes = / data-live="([^"]+)" data-live-hash="([^"]+)"/;

/** Loads a page that is only a live view, and says how a browser would then follow it. */
async function loadView(visitor: Server, path: string): Promise<Required<Opening>> {
  const page = await (await send(visitor, path)).text();
  const [, follow, hash] = liveAttributes.exec(page) ?? [];
  if (!follow || !hash) throw new Error(`${path} has no live view:\n${page}`);
  const html = page.replace(/^<script.*?<\/script>/, "").replace(liveAttributes, "");
  const greeting = JSON.stringify({ follow, id: 1, hash, patches: "now" } satisfies FollowMessage);
  return { visitor, view: { path, html, hash }, greeting };
}

/** Viewers of the live view on the app's chat page, who all have one session. */
export async function watchChat(app: Server, count: number): Promise<Viewers> {
  const opening = await loadView(app, "/chat");
  return openViewers(count, async () => opening);
}

/** Viewers of a page, each signed in as a new user who has written so many messages. */
export const watchAsCrowd = (
  app: Server,
  count: number,
  path: string,
  messages: number,
): Promise<Viewers> =>
  openViewers(count, async () => {
    const visitor = { ...app, cookie: "" };
    await call(visitor, "/crowd/join", { messages });
    return loadView(visitor, path);
  });

/** Applies a client's unread messages as a browser does, and returns what its view then shows. */
export function shownBy({ unread, view }: Client): string {
  if (!view) throw new Error("This client follows no view.");
  for (const message of unread.splice(0)) {
    const { html, patch, from, hash, ended } = JSON.parse(String(message)) as LiveMessage;
    ok(!ended && (!patch || from === view.hash), `A browser could not use ${message}`);
    view.hash = hash ?? view.hash;
    view.html = patch ? applyPatch(view.html, patch) : (html ?? view.html);
  }
  return view.html;
}

/** Throws unless each viewer shows what a new load of its page would. */
export async function checkAgainstPages({ clients }: Viewers): Promise<void> {
  await inBatches(clients.length, async (index) => {
    const client = clients[index] as Client;
    const fresh = await loadView(client.visitor, client.view?.path ?? "");
    strictEqual(shownBy(client), fresh.view.html);
  });
}
