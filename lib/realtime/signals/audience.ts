// How a signal finds its sockets. Each socket of a signal route joins some audiences. `broadcast`
// puts the signal on the bus with the name of one audience, and each process sends it to its own
// sockets in that audience.
//
// Audiences are kept apart from the topics of `socket.join` and `sendTo`. An app may let visitors
// name those, and no name must lead to a signal.

import { perSystem } from "../../system/per-system.ts";
import type { System } from "../../system/system.ts";
import type { OpenSocket } from "../../web/websocket/open-socket.ts";
import { SocketGroups } from "../../web/websocket/socket-groups.ts";

export const signalsChannel = "signals";

/** A signal on the bus. */
export interface SignalEnvelope {
  audience: string;
  /** What to send to each socket: a `SignalMessage` as JSON. */
  text: string;
}

/**
 * `path` is the signal context's, and `name` is the user's id or the topic. A path holds no space,
 * so no name can spell another audience. Two releases share the bus during a deploy, so this form
 * must not change.
 */
export const audienceName = (path: string, kind: "all" | "user" | "topic", name = ""): string =>
  `_bothy signal ${path} ${kind} ${name}`;

const newAudiences = (): SocketGroups<OpenSocket> => new SocketGroups();

/** Returns this process's signal sockets, by the names of their audiences. */
export const audiencesOf = (ctx: System): SocketGroups<OpenSocket> => perSystem(ctx, newAudiences);
