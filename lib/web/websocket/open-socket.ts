// The sending side of websockets: the `socket` that handlers get, and this process's list of open
// sockets and their topics. socket-events.ts has the receiving side.

import type { WebSocket } from "ws";
import { Markup, renderIn } from "../../html/markup.ts";
import { perSystem } from "../../system/per-system.ts";
import type { Ctx, System } from "../../system/system.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { toJson } from "../response/to-json.ts";
import { closeCodes } from "./close-codes.ts";
import { SocketGroups } from "./socket-groups.ts";

/** One open websocket. */
export interface Socket {
  /**
   * Sends markup as HTML, text and bytes as they are, and anything else as JSON. Messages keep
   * their order.
   */
  send(message: unknown): void;
  /** Makes `sendTo(ctx, topic, …)` reach this socket, until it leaves or closes. */
  join(topic: string): void;
  leave(topic: string): void;
  /** htmx reconnects after 1001 and 1011 to 1014, and not after the default of 1000. */
  close(code?: number, reason?: string): void;
}

/** A message that is ready for the wire. Text is encoded once, however many sockets it goes to. */
export interface Frame {
  bytes: Uint8Array;
  binary: boolean;
}

/** Keeps a socket's `ctx.user` and `ctx.session` up to date. See socket-visitor.ts. */
export interface VisitorUpdater {
  /** Reads both again. Resolves to false once the visitor is signed out, and never rejects. */
  update(): Promise<boolean>;
}

/** A {@link Socket} with the members that only the library uses. */
export class OpenSocket implements Socket {
  /** The ctx of the request that opened the socket. */
  readonly ctx: RequestCtx;
  readonly raw: WebSocket;
  /** Set where there are rules, or in dev may come to be. */
  visitor: VisitorUpdater | undefined;
  /** Whether the client has answered the last ping of {@link heartbeat}. */
  answeredPing = true;
  /** Set while a message waits for its async components, so that later ones queue behind it. */
  #sending: Promise<void> | undefined;

  constructor(ctx: RequestCtx, raw: WebSocket) {
    this.ctx = ctx;
    this.raw = raw;
  }

  send(message: unknown): void {
    this.sendFrame(toFrame(this.ctx, message));
  }

  /** Sends a frame after those before it. A promise of undefined is a render that failed. */
  sendFrame(frame: Frame | Promise<Frame | undefined>): void {
    if (!this.#sending && !(frame instanceof Promise)) {
      this.#write(frame);
      return;
    }

    const sending = Promise.all([frame, this.#sending]).then(([ready]) => {
      if (this.#sending === sending) this.#sending = undefined;
      if (ready) this.#write(ready);
    });
    this.#sending = sending;
  }

  #write({ bytes, binary }: Frame): void {
    const { raw, ctx } = this;
    if (raw.readyState !== raw.OPEN) return;

    if (raw.bufferedAmount > ctx.config.MAX_SOCKET_BUFFER_BYTES) {
      const route = ctx.exchange.pattern;
      ctx.log.warn({ route }, "Dropped a websocket whose client is not keeping up");
      raw.terminate();
      return;
    }
    raw.send(bytes, { binary });
  }

  join(topic: string): void {
    if (this.raw.readyState === this.raw.OPEN) socketsOf(this.ctx).topics.join(this, topic);
  }

  leave(topic: string): void {
    socketsOf(this.ctx).topics.leave(this, topic);
  }

  close(code: number = closeCodes.normal, reason = ""): void {
    if (this.#sending) void this.#sending.then(() => this.raw.close(code, reason));
    else this.raw.close(code, reason);
  }
}

export const textFrame = (text: string): Frame => ({ bytes: Buffer.from(text), binary: false });

function toFrame(ctx: Ctx, message: unknown): Frame | Promise<Frame | undefined> {
  if (message instanceof Uint8Array) return { bytes: message, binary: true };
  if (typeof message === "string") return textFrame(message);
  if (!(message instanceof Markup)) return textFrame(toJson(message));

  const html = renderIn({ ctx, inline: [] }, message);
  if (typeof html === "string") return textFrame(html);
  return html.then(textFrame, (err) => {
    ctx.log.error({ err }, "Could not render a websocket message");
    return undefined;
  });
}

interface SocketRegistry {
  open: Set<OpenSocket>;
  /** The sockets that have joined each topic. */
  topics: SocketGroups<OpenSocket>;
}

const newRegistry = (): SocketRegistry => ({ open: new Set(), topics: new SocketGroups() });

/** Returns this process's open websockets. */
export const socketsOf = (ctx: System): SocketRegistry => perSystem(ctx, newRegistry);

/** Sends a message, rendered once, to each socket of a group. */
export function sendToMembers(
  ctx: Ctx,
  members: ReadonlySet<OpenSocket> | undefined,
  message: unknown,
): void {
  if (!members) return;
  const frame = toFrame(ctx, message);
  for (const member of members) member.sendFrame(frame);
}

/**
 * Sends a message, rendered once with this ctx, to each socket in this process that has joined the
 * topic. Called from an `onTx` listener, which runs in every process, it reaches them all.
 */
export function sendTo(ctx: Ctx, topic: string, message: unknown): void {
  sendToMembers(ctx, socketsOf(ctx).topics.membersOf(topic), message);
}

/**
 * Pings every socket, and drops the sockets that did not answer the last ping. The traffic also
 * keeps a proxy from timing out.
 */
export function heartbeat(sys: System): void {
  for (const socket of socketsOf(sys).open) {
    // A paused socket is waiting for its own handlers, and so cannot read the answer.
    if (socket.answeredPing || socket.raw.isPaused) socket.raw.ping();
    else socket.raw.terminate();
    socket.answeredPing = socket.raw.isPaused;
  }
}
