import type { WebSocket } from "ws";
import { Markup, renderIn } from "../../html/markup.ts";
import { perSystem } from "../../system/per-system.ts";
import type { Ctx, System } from "../../system/system.ts";
import type { RequestCtx } from "../request/request-ctx.ts";
import { toJson } from "../response/to-json.ts";

/** One open websocket. */
export interface Socket {
  /** Sends markup as HTML, text and bytes as they are, and anything else as JSON. Messages keep their order. */
  send(message: unknown): void;
  /** Adds it to those that `sendTo(ctx, topic, …)` reaches, until it leaves or closes. */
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

export class OpenSocket implements Socket {
  /** The ctx of the request that opened it. */
  readonly ctx: RequestCtx;
  readonly raw: WebSocket;
  readonly topics = new Set<string>();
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
    if (raw.bufferedAmount <= ctx.config.MAX_SOCKET_BUFFER_BYTES) raw.send(bytes, { binary });
    else {
      ctx.log.warn(
        { route: ctx.exchange.pattern },
        "Dropped a websocket whose client is not keeping up",
      );
      raw.terminate();
    }
  }

  join(topic: string): void {
    if (this.raw.readyState !== this.raw.OPEN) return;
    const { topics } = socketsOf(this.ctx);
    topics.set(topic, (topics.get(topic) ?? new Set()).add(this));
    this.topics.add(topic);
  }

  leave(topic: string): void {
    const { topics } = socketsOf(this.ctx);
    topics.get(topic)?.delete(this);
    if (topics.get(topic)?.size === 0) topics.delete(topic);
    this.topics.delete(topic);
  }

  close(code = 1000, reason = ""): void {
    if (this.#sending) void this.#sending.then(() => this.raw.close(code, reason));
    else this.raw.close(code, reason);
  }
}

function toFrame(ctx: Ctx, message: unknown): Frame | Promise<Frame | undefined> {
  if (message instanceof Uint8Array) return { bytes: message, binary: true };
  const frame = (text: string): Frame => ({ bytes: Buffer.from(text), binary: false });
  if (!(message instanceof Markup))
    return frame(typeof message === "string" ? message : toJson(message));
  const html = renderIn({ ctx, inline: [] }, message);
  if (typeof html === "string") return frame(html);
  return html.then(
    frame,
    (err) => void ctx.log.error({ err }, "Could not render a websocket message"),
  );
}

const registry = (): { open: Set<OpenSocket>; topics: Map<string, Set<OpenSocket>> } => ({
  open: new Set(),
  topics: new Map(),
});

/** This process's open websockets. */
export const socketsOf = (ctx: System): ReturnType<typeof registry> => perSystem(ctx, registry);

/**
 * Sends a message, rendered once with this ctx, to each socket in this process that has joined the topic. Called from
 * an `onTx` listener, which runs in every process, it reaches them all.
 */
export function sendTo(ctx: Ctx, topic: string, message: unknown): void {
  const members = socketsOf(ctx).topics.get(topic);
  if (!members) return;
  const frame = toFrame(ctx, message);
  for (const member of members) member.sendFrame(frame);
}

/** Pings every socket, and drops those that did not answer the last ping. It also keeps a proxy from timing out. */
export function heartbeat(sys: System): void {
  for (const connection of socketsOf(sys).open) {
    // A paused socket is waiting for its own handlers, and so cannot read the answer.
    if (connection.answeredPing || connection.raw.isPaused) connection.raw.ping();
    else connection.raw.terminate();
    connection.answeredPing = connection.raw.isPaused;
  }
}
