// The server's end of the websocket over which a page follows its live views. It keeps track of who
// follows which view, and tells the views of each commit. Its peer is ../browser/live-views.ts.

import { z } from "zod";
import { type ChangedDoc, followChangedDocs } from "../../db/log/changed-docs.ts";
import { perSystem } from "../../system/per-system.ts";
import type { System } from "../../system/system.ts";
import type { Route } from "../../web/routing/route-types.ts";
import type { OpenSocket } from "../../web/websocket/open-socket.ts";
import { socket } from "../../web/websocket/socket-route.ts";
import { type LiveMessage, liveSocketPath } from "../protocol.ts";
import { sharedSubscription } from "../shared-subscription.ts";
import { coalesce } from "./coalesce.ts";
import { definitionOf } from "./definitions.ts";
import { identityKey } from "./identity.ts";
import { createSharedView, type SharedView, userChangeKey, type Viewer } from "./shared-view.ts";
import { openTicket } from "./ticket.ts";

const mostViewsPerSocket = 1000;
const mostHashCharacters = 64;

const viewId = z.int().min(0);
const followMessage = z.object({
  follow: z.string(),
  id: viewId,
  hash: z.string().max(mostHashCharacters),
});
const clientMessage = z.union([
  followMessage,
  z.object({ drop: viewId }),
  z.object({ ping: z.boolean() }),
]);

/** The views that this process's sockets follow. The log is read only while there are some. */
function createViewRegistry(sys: System) {
  /** By name and props. */
  const views = new Map<string, SharedView>();
  /** Each socket's viewers, by the ids that its page gave them. */
  const viewersBySocket = new Map<OpenSocket, Map<number, Viewer>>();
  /** What has changed since the views were last told. */
  let changeKeys = new Set<string>();

  const notifyViews = coalesce(() => {
    const keys = changeKeys;
    changeKeys = new Set();
    for (const view of views.values()) view.notify(keys);
    return undefined;
  });

  function onChanges(docs: ChangedDoc[]): void {
    for (const { table, id } of docs) {
      changeKeys.add(table);
      if (table === "user") changeKeys.add(userChangeKey(id));
    }
    notifyViews();
  }

  const logSubscription = sharedSubscription(() => followChangedDocs(sys, onChanges));

  function drop(openSocket: OpenSocket, id: number): void {
    viewersBySocket.get(openSocket)?.get(id)?.leave();
  }

  function follow(openSocket: OpenSocket, message: z.output<typeof followMessage>): void {
    const { follow: token, id, hash } = message;
    drop(openSocket, id);

    const socketViewers = viewersBySocket.get(openSocket) ?? new Map<number, Viewer>();
    const ticket = openTicket(sys, token);
    const identity = identityKey(openSocket.ctx);
    const entitled = ticket && (ticket.holder === undefined || ticket.holder === identity);
    if (!entitled || !definitionOf(sys, ticket.name) || socketViewers.size >= mostViewsPerSocket) {
      openSocket.send({ id, ended: true } satisfies LiveMessage);
      return;
    }

    const viewKey = JSON.stringify([ticket.name, ticket.props]);
    const view = views.get(viewKey) ?? createSharedView(sys, ticket, logSubscription.ensure);
    const viewer: Viewer = {
      socket: openSocket,
      id,
      identityKey: identity,
      hash,
      dependsOn: undefined,
      // Anything may have been committed since the page's HTML was rendered.
      stale: true,
      leave() {
        socketViewers.delete(id);
        view.viewers.delete(viewer);
        if (view.viewers.size > 0) return;
        view.close();
        views.delete(viewKey);
        if (views.size === 0) logSubscription.end();
      },
    };

    views.set(viewKey, view);
    socketViewers.set(id, viewer);
    viewersBySocket.set(openSocket, socketViewers);
    view.add(viewer);
  }

  function dropAll(openSocket: OpenSocket): void {
    for (const viewer of viewersBySocket.get(openSocket)?.values() ?? []) viewer.leave();
    viewersBySocket.delete(openSocket);
  }

  return { follow, drop, dropAll };
}

export const liveSocketRoute = (): Route =>
  socket(
    liveSocketPath,
    { message: clientMessage, noDoc: true },
    {
      message(ctx, client, message) {
        const registry = perSystem(ctx.exchange.system, createViewRegistry);
        if ("ping" in message) client.send({ pong: true });
        else if ("drop" in message) registry.drop(client as OpenSocket, message.drop);
        else registry.follow(client as OpenSocket, message);
      },
      close(ctx, client) {
        perSystem(ctx.exchange.system, createViewRegistry).dropAll(client as OpenSocket);
      },
    },
  );
