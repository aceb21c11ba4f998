// Shares one websocket among a page's subscribers to a signal context, and joins their topics.
// `subscribe` and `<Signals>` are both built on it. The server's side is realtime/signals/.

import { connect, type SocketLink } from "./connect.ts";

/** "refused" means that the server would not allow the topic. It is asked again at a reconnect. */
export type SignalStatus = "connecting" | "open" | "reconnecting" | "refused";

export interface ListenOptions {
  /** Also get the signals for this topic, if the route's `authorize` agrees. */
  topic?: string;
  /** Called at once, and then at each change. */
  onStatus?(status: SignalStatus): void;
  /** Called when signals flow again after a gap. The gap's signals are lost: fetch afresh here. */
  onReconnect?(): void;
}

/**
 * What the server sends: a signal, or its answer to a join. Signals for everyone and for one user
 * have the empty topic, which anyone may join.
 */
export type SignalMessage = { topic: string } & (
  | { signal: unknown; isConverted?: boolean }
  | { status: "open" | "refused" }
);

interface SignalSubscriber extends ListenOptions {
  topic: string;
  receive(json: unknown, isConverted?: boolean): void;
  status?: SignalStatus;
  /** Whether it is in a gap, so that `onReconnect` is due when its status is next "open". */
  missed?: boolean;
}

interface SharedSocket {
  link: SocketLink;
  listeners: Set<SignalSubscriber>;
}

/**
 * The open sockets by URL. They are global because the app's bundle and the library's script each
 * have a copy of this module. After a deploy the two copies may be of different releases, so the
 * keys of `SharedSocket` and `SignalSubscriber` must keep their names.
 */
function sharedSockets(): Map<string, SharedSocket> {
  const page = globalThis as { bothySignals?: Map<string, SharedSocket> };
  page.bothySignals ??= new Map();
  return page.bothySignals;
}

/**
 * Calls a subscriber's code, unless it has unsubscribed by then. Each call is a microtask of its
 * own, so that one subscriber's exception does not cost the others their turn.
 */
function callSoon(socket: SharedSocket, subscriber: SignalSubscriber, call: () => void): void {
  queueMicrotask(() => {
    if (socket.listeners.has(subscriber)) call();
  });
}

function setStatus(socket: SharedSocket, subscriber: SignalSubscriber, status: SignalStatus): void {
  if (subscriber.status === status) return;
  subscriber.status = status;
  callSoon(socket, subscriber, () => subscriber.onStatus?.(status));

  if (status === "open" && subscriber.missed) {
    callSoon(socket, subscriber, () => subscriber.onReconnect?.());
  }
  subscriber.missed = status === "reconnecting" || status === "refused";
}

function deliver(socket: SharedSocket, message: SignalMessage): void {
  for (const subscriber of socket.listeners) {
    const isItsTopic = subscriber.topic === message.topic;
    if ("status" in message) {
      if (isItsTopic) setStatus(socket, subscriber, message.status);
    } else if (isItsTopic || message.topic === "") {
      callSoon(socket, subscriber, () => subscriber.receive(message.signal, message.isConverted));
    }
  }
}

const topicsOf = (socket: SharedSocket): Set<string> =>
  new Set([...socket.listeners].map(({ topic }) => topic));

function openSharedSocket(url: string): SharedSocket {
  const socket: SharedSocket = {
    listeners: new Set(),
    link: connect<SignalMessage>(url, {
      up() {
        for (const topic of topicsOf(socket)) socket.link.send({ join: topic });
      },
      down() {
        for (const subscriber of socket.listeners) setStatus(socket, subscriber, "reconnecting");
      },
      message: (message) => deliver(socket, message),
    }),
  };
  return socket;
}

/** Passes each signal from `url` to `receive`, as JSON. Returns the function that stops it. */
export function listen(
  url: string,
  receive: (json: unknown, isConverted?: boolean) => void,
  options: ListenOptions,
): () => void {
  const sockets = sharedSockets();
  const socket = sockets.get(url) ?? openSharedSocket(url);
  sockets.set(url, socket);

  const topic = options.topic ?? "";
  const subscriber: SignalSubscriber = { ...options, topic, receive };
  socket.listeners.add(subscriber);
  setStatus(socket, subscriber, "connecting");
  socket.link.send({ join: topic });

  return () => {
    if (!socket.listeners.has(subscriber)) return;
    socket.listeners.delete(subscriber);

    if (socket.listeners.size === 0) {
      sockets.delete(url);
      socket.link.close();
    } else if (!topicsOf(socket).has(topic)) {
      socket.link.send({ leave: topic });
    }
  };
}
