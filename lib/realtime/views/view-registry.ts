// The live views that this process's sockets follow, and what those views share.

import { FollowedQueries, nextMoment } from "../../db/following/followed-queries.ts";
import { SharedAnswers } from "../../db/following/shared-answers.ts";
import { subscribeToBus } from "../../db/store/bus.ts";
import { perSystem } from "../../system/per-system.ts";
import type { Ctx, System } from "../../system/system.ts";
import { changedChannel } from "../../web/session/session-table.ts";
import type { OpenSocket } from "../../web/websocket/open-socket.ts";
import { type FollowMessage, mostViews } from "../protocol.ts";
import { sharedSubscription } from "../shared-subscription.ts";
import { definitionOf } from "./definitions.ts";
import { identityKey, keyOfSession } from "./identity.ts";
import { Outbox } from "./outbox.ts";
import type { ViewServices } from "./render-update.ts";
import { Scheduler } from "./scheduler.ts";
import { SharedView } from "./shared-view.ts";
import { openTicket } from "./ticket.ts";
import { tooManyViews } from "./view-limit.ts";
import type { Viewer } from "./viewer.ts";

interface ViewRegistry {
  /** By name and props. */
  views: ReadonlyMap<string, SharedView>;
  follow(openSocket: OpenSocket, message: FollowMessage): void;
  drop(openSocket: OpenSocket, id: number): void;
  dropAll(openSocket: OpenSocket): void;
}

/** Hears of commits, and of changes to sessions' values. Returns a function that stops. */
async function listen(sys: System, followed: FollowedQueries): Promise<() => void> {
  const stopCommits = await followed.listen(sys);
  try {
    const stopSessions = await subscribeToBus<string>(sys, changedChannel, (id) =>
      followed.announce(keyOfSession(id)),
    );
    return () => {
      stopCommits();
      stopSessions();
    };
  } catch (error) {
    stopCommits();
    throw error;
  }
}

function createViewRegistry(sys: System): ViewRegistry {
  const views = new Map<string, SharedView>();
  /** Each socket's viewers, by the ids that its page gave them. */
  const viewersBySocket = new Map<OpenSocket, Map<number, Viewer>>();
  /** The sockets that have been logged for passing the limit. */
  const overLimit = new WeakSet<OpenSocket>();

  const followed = new FollowedQueries();
  // The log is read only while there are views.
  const logSubscription = sharedSubscription(() => listen(sys, followed));
  const renderSeconds = sys.metrics.histogram(
    "bothy_live_render_seconds",
    "Time to render a live view again",
    ["view"],
  );
  const services: ViewServices = {
    sys,
    followed,
    scheduler: new Scheduler(sys.store?.database.engine.connectionUse?.().limit),
    outbox: new Outbox(),
    answers: new SharedAnswers(),
    ensureNotified: logSubscription.ensure,
    recordRender: (view, ms) => renderSeconds.observe({ view }, ms / 1000),
  };

  function drop(openSocket: OpenSocket, id: number): void {
    viewersBySocket.get(openSocket)?.get(id)?.leave();
  }

  function follow(openSocket: OpenSocket, message: FollowMessage): void {
    const { follow: token, id, hash, patches } = message;
    drop(openSocket, id);

    const socketViewers = viewersBySocket.get(openSocket) ?? new Map<number, Viewer>();
    const ticket = openTicket(sys, token);
    const identity = identityKey(openSocket.ctx);
    const entitled = ticket && (ticket.holder === undefined || ticket.holder === identity);
    const isOverLimit = socketViewers.size >= mostViews;
    if (entitled && isOverLimit && !overLimit.has(openSocket)) {
      overLimit.add(openSocket);
      sys.log.error({ view: ticket.name }, tooManyViews(ticket.name).message);
    }
    if (!entitled || !definitionOf(sys, ticket.name) || isOverLimit) {
      services.outbox.send(openSocket, { id, ended: true, ruled: ticket?.isRuled });
      return;
    }

    const viewKey = JSON.stringify([ticket.name, ticket.props]);
    const view = views.get(viewKey) ?? new SharedView(services, ticket);
    const viewer: Viewer = {
      socket: openSocket,
      id,
      identityKey: identity,
      hash,
      html: undefined,
      patches,
      isRuled: ticket.isRuled ?? false,
      isAnswered: false,
      // Anything may have been committed since the page's HTML was rendered.
      freshAt: nextMoment(),
      leave() {
        socketViewers.delete(id);
        if (view.remove(viewer)) views.delete(viewKey);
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

  return { views, follow, drop, dropAll };
}

/** `sys` must be the bare system, and not a request's ctx. */
export const viewRegistryOf = (sys: System): ViewRegistry => perSystem(sys, createViewRegistry);

/** The views that this process's sockets follow. */
export function openViewsOf(ctx: Ctx): SharedView[] {
  // Not `perSystem`, which could make the registry from this ctx, with its user.
  const registry = ctx.parts.get(createViewRegistry) as ViewRegistry | undefined;
  return [...(registry?.views.values() ?? [])];
}
