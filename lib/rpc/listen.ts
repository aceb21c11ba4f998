import type { connect, Link } from "./connect.ts";

/** "refused" is the server's no to a topic. It is asked again after a reconnect. */
export type SignalStatus = "connecting" | "open" | "reconnecting" | "refused";

export interface ListenOptions {
  /** Also get the signals for this topic, if the route's `authorize` agrees. */
  topic?: string;
  /** Called at once, and then at each change. */
  onStatus?(status: SignalStatus): void;
  /** Called when signals flow again after a gap. Those sent in the gap are lost, so fetch afresh here. */
  onReconnect?(): void;
}

/** What the server sends. The empty topic, which needs no leave to join, is for everyone and for one user. */
export type SignalMessage = { topic: string } & (
  | { signal: unknown }
  | { status: "open" | "refused" }
);

interface Listener extends ListenOptions {
  topic: string;
  receive(json: unknown): void;
  status?: SignalStatus;
  missed?: boolean;
}

interface Line {
  link: Link;
  listeners: Set<Listener>;
}

/**
 * Hands on each signal from a socket, as JSON, until the function that it returns is called.
 * The library's own script is made from this function's text, so it may use nothing from outside but globals.
 */
export function listen(
  open: typeof connect,
  url: string,
  receive: (json: unknown) => void,
  options: ListenOptions,
): () => void {
  // Global, so that the app's bundle and the library's script share a socket.
  const store = globalThis as { bothySignals?: Map<string, Line> };
  store.bothySignals ??= new Map();
  const lines = store.bothySignals;
  const listeners = lines.get(url)?.listeners ?? new Set();

  /** One subscriber's exception must not cost the others their turn. */
  function tell(listener: Listener, act: () => void): void {
    queueMicrotask(() => listeners.has(listener) && act());
  }

  function setStatus(listener: Listener, status: SignalStatus): void {
    if (listener.status === status) return;
    listener.status = status;
    tell(listener, () => listener.onStatus?.(status));
    if (status === "open" && listener.missed) tell(listener, () => listener.onReconnect?.());
    listener.missed = status === "reconnecting" || status === "refused";
  }

  const link: Link =
    lines.get(url)?.link ??
    open<SignalMessage>(url, {
      up() {
        for (const topic of new Set([...listeners].map((each) => each.topic)))
          link.send({ join: topic });
      },
      down() {
        for (const listener of listeners) setStatus(listener, "reconnecting");
      },
      message(message) {
        for (const listener of listeners) {
          const own = listener.topic === message.topic;
          if ("status" in message) own && setStatus(listener, message.status);
          else if (own || message.topic === "")
            tell(listener, () => listener.receive(message.signal));
        }
      },
    });
  lines.set(url, { link, listeners });

  const self: Listener = { ...options, topic: options.topic ?? "", receive };
  listeners.add(self);
  setStatus(self, "connecting");
  link.send({ join: self.topic });
  return () => {
    if (!listeners.delete(self)) return;
    if (listeners.size === 0) {
      lines.delete(url);
      link.close();
    } else if (![...listeners].some(({ topic }) => topic === self.topic))
      link.send({ leave: self.topic });
  };
}
