// How a signal finds its sockets. Each socket of a signal route joins some audiences, which are
// websocket topics under names that no app would choose. `broadcast` puts the signal on the bus
// with the name of one audience, and each process sends it to its own sockets in that audience.

export const signalsChannel = "signals";

/** A signal on the bus. */
export interface SignalEnvelope {
  audience: string;
  /** What to send to each socket: a `SignalMessage` as JSON. */
  text: string;
}

/** `path` is the signal context's, and `name` is the user's id or the topic. */
export const audienceName = (path: string, kind: "all" | "user" | "topic", name = ""): string =>
  `_bothy signal ${path} ${kind} ${name}`;
