// Keeps the viewers of one live view up to date. After a commit it works out which viewers are due,
// renders once for all of them or once for each identity, and sends the HTML to those who lack it.

import { setImmediate } from "node:timers/promises";
import { busCaughtUp } from "../../db/store/bus.ts";
import type { System } from "../../system/system.ts";
import { isRefusal } from "../../web/response/refusal.ts";
import type { Frame, OpenSocket } from "../../web/websocket/open-socket.ts";
import type { LiveMessage } from "../protocol.ts";
import { coalesce } from "./coalesce.ts";
import { definitionOf, type ViewDefinition } from "./definitions.ts";
import { freshIdentity } from "./identity.ts";
import { type RenderedView, renderView, type ViewDependencies } from "./render-view.ts";
import type { Ticket } from "./ticket.ts";

/** One element of one open page. */
export interface Viewer {
  socket: OpenSocket;
  /** The number that the page gave to the element. */
  id: number;
  /** Viewers with the same key may be sent the same personal render. */
  identityKey: string;
  /** The hash of the HTML that the element shows. */
  hash: string;
  /** What the last render for this viewer depended on. Undefined until the first. */
  dependsOn?: ViewDependencies;
  /** Whether to render for this viewer, commit or no commit. */
  stale: boolean;
  /** Stops following the view. */
  leave(): void;
}

/** One name with one set of props, and everyone in this process who is looking at it. */
export interface SharedView {
  viewers: Set<Viewer>;
  add(viewer: Viewer): void;
  /** Tells the view what has changed: the names of tables, and users' {@link userChangeKey}s. */
  notify(changeKeys: ReadonlySet<string>): void;
  close(): void;
}

/** Stands for a change to one user, which makes only that user's personal renders out of date. */
export const userChangeKey = (userId: string | undefined): string => `user ${userId}`;

const personalRendersAtOnce = 4;
const firstRetryMs = 500;
const longestRetryMs = 30_000;
const longestRestMs = 1000;

const hasUserChanged = ({ dependsOn, socket }: Viewer, changes: Set<string>): boolean =>
  dependsOn?.personal === true && changes.has(userChangeKey(socket.ctx.user?.id));

const frameOf = (message: LiveMessage): Frame => ({
  bytes: Buffer.from(JSON.stringify(message)),
  binary: false,
});

/** `ensureNotified` resolves once commits are being reported to the view's `notify`. */
export function createSharedView(
  sys: System,
  { name, props }: Ticket,
  ensureNotified: () => Promise<unknown>,
): SharedView {
  const viewers = new Set<Viewer>();
  const renderSeconds = sys.metrics.histogram(
    "bothy_live_render_seconds",
    "Time to render a live view again",
    ["view"],
  );
  /** Every table that any render has read. For most commits, it spares a look at each viewer. */
  const tablesEverRead = new Set<string>();
  /** What has changed since the due viewers were last picked. */
  let pendingChanges = new Set<string>();
  let rendering = false;
  let failures = 0;
  let retryTimer: NodeJS.Timeout | undefined;

  /** Returns the viewers that need a render, and forgets the reasons why they do. */
  function takeDueViewers(): Viewer[] {
    const changes = pendingChanges;
    pendingChanges = new Set();

    const due: Viewer[] = [];
    // Viewers of one render share its set of tables, so a run of them needs only one comparison.
    let tables: Set<string> | undefined;
    let tableChanged = false;
    for (const viewer of viewers) {
      if (viewer.dependsOn?.tables !== tables) {
        tables = viewer.dependsOn?.tables;
        tableChanged = tables !== undefined && !tables.isDisjointFrom(changes);
      }
      if (viewer.stale || tableChanged || hasUserChanged(viewer, changes)) due.push(viewer);
      viewer.stale = false;
    }
    return due;
  }

  /** Returns undefined if the viewer's session has ended. */
  async function renderFor(viewer: Viewer): Promise<RenderedView | undefined> {
    const identity = await freshIdentity(sys, viewer.socket.ctx);
    if (!identity) return undefined;

    const stopTimer = renderSeconds.startTimer({ view: name });
    const definition = definitionOf(sys, name) as ViewDefinition;
    const rendered = await renderView(sys, definition, props, identity);
    stopTimer();

    for (const table of rendered.tables) tablesEverRead.add(table);
    if (rendered.personal) tablesEverRead.add("user");

    // If a session ended before this render, in any process, this waits until its sockets are
    // closed, so that they are not sent the result.
    await busCaughtUp(sys);
    return rendered;
  }

  function endFor(audience: Viewer[]): void {
    for (const viewer of audience) {
      if (!viewers.has(viewer)) continue;
      viewer.socket.send({ id: viewer.id, ended: true } satisfies LiveMessage);
      viewer.leave();
    }
  }

  /** After a failed render, the pages keep what they show. */
  function retryLater(audience: Viewer[], err: unknown): void {
    for (const viewer of audience) viewer.stale = true;
    if (retryTimer || viewers.size === 0) return;

    sys.log.error({ err, view: name }, "A live view could not be rendered; will try again");
    const waitMs = Math.min(longestRetryMs, firstRetryMs * 2 ** failures);
    failures += 1;
    retryTimer = setTimeout(() => {
      retryTimer = undefined;
      wake();
    }, waitMs).unref();
  }

  /** Acts on a result of {@link renderFor}, for the viewers that it serves. */
  function deliver(audience: Viewer[], rendered: RenderedView | undefined): void {
    if (!rendered) {
      endFor(audience);
      return;
    }
    if (rendered.html === undefined) {
      if (isRefusal(rendered.error)) endFor(audience);
      else retryLater(audience, rendered.error);
      return;
    }

    const { html, hash, tables, personal } = rendered;
    const dependsOn = { tables, personal };
    // Pages number their views alike, so nearly all of them can be sent the same bytes.
    const framesById = new Map<number, Frame>();
    for (const viewer of audience) {
      // A viewer may have left during the render.
      if (!viewers.has(viewer)) continue;

      const { id, socket } = viewer;
      if (viewer.hash !== hash) {
        let frame = framesById.get(id);
        if (!frame) {
          frame = frameOf({ id, hash, html });
          framesById.set(id, frame);
        }
        socket.sendFrame(frame);
      } else if (!viewer.dependsOn) {
        // A new viewer is waiting to hear that its HTML is up to date.
        socket.send({ id } satisfies LiveMessage);
      }
      viewer.hash = hash;
      viewer.dependsOn = dependsOn;
    }
  }

  /** Renders for one audience after another. Several calls may share the iterator. */
  async function renderForEach(audiences: IterableIterator<Viewer[]>): Promise<void> {
    for (const audience of audiences) {
      // On SQLite a render never waits, so a thousand in a row would hold up every request.
      await setImmediate();
      const present = audience.find((viewer) => viewers.has(viewer));
      if (!present) continue;
      try {
        deliver(audience, await renderFor(present));
      } catch (error) {
        retryLater(audience, error);
      }
    }
  }

  /** Brings the viewers up to date. Returns the time spent on rendering, in ms. */
  async function refresh(due: Viewer[]): Promise<number> {
    await ensureNotified();
    const startedAt = performance.now();

    // The render for the first viewer serves them all, unless it turns out to be personal.
    const rendered = await renderFor(due[0] as Viewer);
    if (rendered && !rendered.personal) {
      const renderMs = performance.now() - startedAt;
      deliver(due, rendered);
      return renderMs;
    }

    const audiences = Map.groupBy(due, (viewer) => viewer.identityKey).values();
    const firstAudience = audiences.next().value as Viewer[];
    deliver(firstAudience, rendered);
    await Promise.all(
      Array.from({ length: personalRendersAtOnce }, () => renderForEach(audiences)),
    );
    return performance.now() - startedAt;
  }

  const wake = coalesce(async () => {
    const due = takeDueViewers();
    if (due.length === 0) return 0;

    rendering = true;
    const renderMs = await refresh(due).catch((error) => retryLater(due, error));
    rendering = false;
    if (!retryTimer) failures = 0;

    // A view rests for as long as it rendered. A slow view on a busy table then takes at most half
    // of the process's time.
    return Math.min(renderMs ?? 0, longestRestMs);
  });

  function refreshAll(): void {
    for (const viewer of viewers) viewer.stale = true;
    wake();
  }

  const refreshSeconds = definitionOf(sys, name)?.refreshSeconds;
  const refreshTimer =
    refreshSeconds === undefined
      ? undefined
      : setInterval(refreshAll, refreshSeconds * 1000).unref();

  return {
    viewers,
    add(viewer) {
      viewers.add(viewer);
      wake();
    },
    notify(changeKeys) {
      // During a render any change may matter: what the render will have read is not yet known.
      if (!rendering && tablesEverRead.isDisjointFrom(changeKeys)) return;
      for (const key of changeKeys) pendingChanges.add(key);
      wake();
    },
    close() {
      clearInterval(refreshTimer);
      clearTimeout(retryTimer);
    },
  };
}
