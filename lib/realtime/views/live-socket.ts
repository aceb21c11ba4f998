import { z } from "zod";
import { followLog, type Tx } from "../../db/log/log.ts";
import { perSystem } from "../../system/per-system.ts";
import type { System } from "../../system/system.ts";
import type { Route } from "../../web/routing/route-types.ts";
import type { OpenSocket } from "../../web/websocket/open-socket.ts";
import { socket } from "../../web/websocket/socket-route.ts";
import type { LiveMessage } from "../protocol.ts";
import { liveSocketPath } from "../protocol.ts";
import { sharedSubscription } from "../shared-subscription.ts";
import { coalesce } from "./coalesce.ts";
import { definitionOf } from "./definitions.ts";
import { identityKey } from "./identity.ts";
import { createView, userKey, type View, type Viewer } from "./shared-view.ts";
import { openTicket } from "./ticket.ts";

const mostViews = 1000;

const id = z.int().min(0);
const follow = z.object({ follow: z.string(), id, hash: z.string().max(64) });
const order = z.union([follow, z.object({ drop: id }), z.object({ ping: z.boolean() })]);

/** The views that this process's sockets follow. The log is read only while there are some. */
function createHub(sys: System) {
  const views = new Map<string, View>();
  const viewersOf = new Map<OpenSocket, Map<number, Viewer>>();
  let changed = new Set<string>();

  const report = coalesce(() => {
    const commits = changed;
    changed = new Set();
    for (const view of views.values()) view.notify(commits);
    return undefined;
  });
  const onCommit = ({ changes }: Tx): void => {
    for (const { table, id } of changes) {
      changed.add(table);
      if (table === "user") changed.add(userKey(id));
    }
    report();
  };
  const log = sharedSubscription(() => followLog(sys, onCommit));

  function drop(connection: OpenSocket, id: number): void {
    viewersOf.get(connection)?.get(id)?.leave();
  }

  function add(connection: OpenSocket, { follow: token, id, hash }: z.output<typeof follow>): void {
    drop(connection, id);
    const own = viewersOf.get(connection) ?? new Map<number, Viewer>();
    const ticket = openTicket(sys, token);
    const audience = identityKey(connection.ctx);
    const entitled = ticket && (ticket.holder === undefined || ticket.holder === audience);
    if (!entitled || !definitionOf(sys, ticket.name) || own.size >= mostViews) {
      connection.send({ id, ended: true } satisfies LiveMessage);
      return;
    }
    const key = JSON.stringify([ticket.name, ticket.props]);
    const view = views.get(key) ?? createView(sys, ticket, log.ensure);
    const leave = (): void => {
      own.delete(id);
      view.viewers.delete(viewer);
      if (view.viewers.size > 0) return;
      view.close();
      views.delete(key);
      if (views.size === 0) log.end();
    };
    // It starts out stale, because anything may have been committed since its HTML was rendered.
    const viewer: Viewer = { connection, id, audience, hash, needs: undefined, stale: true, leave };
    views.set(key, view);
    viewersOf.set(connection, own.set(id, viewer));
    view.add(viewer);
  }

  function remove(connection: OpenSocket): void {
    for (const viewer of viewersOf.get(connection)?.values() ?? []) viewer.leave();
    viewersOf.delete(connection);
  }

  return { add, drop, remove };
}

/** The one websocket over which a page follows all its live views. */
export const liveSocket = (): Route =>
  socket(
    liveSocketPath,
    { message: order, noDoc: true },
    {
      message(ctx, client, message) {
        const hub = perSystem(ctx.exchange.system, createHub);
        if ("ping" in message) client.send({ pong: true });
        else if ("drop" in message) hub.drop(client as OpenSocket, message.drop);
        else hub.add(client as OpenSocket, message);
      },
      close: (ctx, client) =>
        perSystem(ctx.exchange.system, createHub).remove(client as OpenSocket),
    },
  );
