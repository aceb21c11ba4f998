import { setImmediate } from "node:timers/promises";
import { busCaughtUp } from "../../db/store/bus.ts";
import { BothyError } from "../../schema/error.ts";
import type { System } from "../../system/system.ts";
import type { Frame, OpenSocket } from "../../web/websocket/open-socket.ts";
import type { LiveMessage } from "../protocol.ts";
import { coalesce } from "./coalesce.ts";
import { type Definition, definitionOf } from "./definitions.ts";
import { freshIdentity } from "./identity.ts";
import { type Rendered, renderView } from "./render-view.ts";
import type { Ticket } from "./ticket.ts";

/** One element of one page. */
export interface Viewer {
  connection: OpenSocket;
  /** The client's number for it. */
  id: number;
  /** Its `identityKey`. */
  audience: string;
  /** Of the HTML that it has. */
  hash: string;
  /** What its last render depended on. Absent until the first. */
  needs?: Pick<Rendered, "tables" | "personal">;
  /** Whether to render for it, commit or no commit. */
  stale: boolean;
  leave(): void;
}

/** One name with one set of props, and everyone in this process who is looking at it. */
export interface View {
  viewers: Set<Viewer>;
  add(viewer: Viewer): void;
  /** Takes note of what has been committed: the names of tables, and {@link userKey} for each user. */
  notify(changed: ReadonlySet<string>): void;
  close(): void;
}

export const userKey = (id: string | undefined): string => `user ${id}`;

const rendersAtOnce = 4;
const firstRetryMs = 500;
const longestRetryMs = 30_000;

const isRefusal = (error: unknown): boolean =>
  error instanceof BothyError && (error.status ?? 500) < 500;

function end(viewer: Viewer): void {
  viewer.connection.send({ id: viewer.id, ended: true } satisfies LiveMessage);
  viewer.leave();
}

/** `following` resolves once commits are being reported to `notify`. */
export function createView(
  sys: System,
  { name, props }: Ticket,
  following: () => Promise<unknown>,
): View {
  const viewers = new Set<Viewer>();
  const renders = sys.metrics.histogram(
    "bothy_live_render_seconds",
    "Time to render a live view again",
    ["view"],
  );
  /** Every table that any render has read, which spares a look at each viewer for most commits. */
  const everRead = new Set<string>();
  let changed = new Set<string>();
  let rendering = false;
  let failures = 0;
  let retry: NodeJS.Timeout | undefined;

  function takeDue(): Viewer[] {
    const since = changed;
    changed = new Set();
    const due: Viewer[] = [];
    let tables: Set<string> | undefined;
    let touched = false;
    for (const viewer of viewers) {
      if (viewer.needs?.tables !== tables) {
        tables = viewer.needs?.tables;
        touched = tables?.isDisjointFrom(since) === false;
      }
      if (
        viewer.stale ||
        touched ||
        (viewer.needs?.personal && since.has(userKey(viewer.connection.ctx.user?.id)))
      ) {
        due.push(viewer);
      }
      viewer.stale = false;
    }
    return due;
  }

  /** Undefined where the viewer's session has ended. */
  async function renderFor(viewer: Viewer): Promise<Rendered | undefined> {
    const identity = await freshIdentity(sys, viewer.connection.ctx);
    if (!identity) return undefined;
    const stop = renders.startTimer({ view: name });
    const rendered = await renderView(sys, definitionOf(sys, name) as Definition, props, identity);
    stop();
    for (const table of rendered.tables) everRead.add(table);
    if (rendered.personal) everRead.add("user");
    // A session that ended before this render, in whichever process, has its sockets closed by then.
    await busCaughtUp(sys);
    return rendered;
  }

  function show(audience: Viewer[], rendered: Rendered | undefined): void {
    if (!rendered || (rendered.html === undefined && isRefusal(rendered.error))) {
      for (const viewer of audience) if (viewers.has(viewer)) end(viewer);
      return;
    }
    if (rendered.html === undefined) {
      fail(audience, rendered.error);
      return;
    }
    const { html, hash, tables, personal } = rendered;
    const needs = { tables, personal };
    // Clients number their views alike, so nearly all of them get the same bytes.
    const frames = new Map<number, Frame>();
    for (const viewer of audience) {
      const { id, connection } = viewer;
      if (!viewers.has(viewer)) continue;
      if (viewer.hash !== hash) {
        let frame = frames.get(id);
        if (!frame) {
          frame = {
            bytes: Buffer.from(JSON.stringify({ id, hash, html } satisfies LiveMessage)),
            binary: false,
          };
          frames.set(id, frame);
        }
        connection.sendFrame(frame);
      } else if (!viewer.needs) connection.send({ id } satisfies LiveMessage);
      viewer.hash = hash;
      viewer.needs = needs;
    }
  }

  /** The pages keep what they have, and it is tried again. */
  function fail(audience: Viewer[], err: unknown): void {
    for (const viewer of audience) viewer.stale = true;
    if (retry || viewers.size === 0) return;
    sys.log.error({ err, view: name }, "A live view could not be rendered; will try again");
    const again = (): void => {
      retry = undefined;
      wake();
    };
    retry = setTimeout(again, Math.min(longestRetryMs, firstRetryMs * 2 ** failures++)).unref();
  }

  /** One render serves all unless it turns out to be personal. Gives the time spent rendering. */
  async function refresh(due: Viewer[]): Promise<number> {
    await following();
    const startedAt = performance.now();
    const [first] = due as [Viewer];
    const rendered = await renderFor(first);
    if (rendered && !rendered.personal) {
      const renderMs = performance.now() - startedAt;
      show(due, rendered);
      return renderMs;
    }
    const audiences = Map.groupBy(due, (viewer) => viewer.audience).values();
    show(audiences.next().value as Viewer[], rendered);
    const worker = async (): Promise<void> => {
      for (const audience of audiences) {
        // On SQLite a render never waits, and a thousand in a row would keep requests from being served.
        await setImmediate();
        const present = audience.find((viewer) => viewers.has(viewer));
        try {
          if (present) show(audience, await renderFor(present));
        } catch (error) {
          fail(audience, error);
        }
      }
    };
    await Promise.all(Array.from({ length: rendersAtOnce }, worker));
    return performance.now() - startedAt;
  }

  // It rests for as long as it rendered, so that a slow view on a busy table takes at most half of the process.
  const wake = coalesce(async () => {
    const due = takeDue();
    if (due.length === 0) return 0;
    rendering = true;
    const busyMs = await refresh(due).catch((error) => fail(due, error));
    rendering = false;
    if (!retry) failures = 0;
    return Math.min(busyMs ?? 0, 1000);
  });

  const seconds = definitionOf(sys, name)?.refreshSeconds;
  const tick = (): void => {
    for (const viewer of viewers) viewer.stale = true;
    wake();
  };
  const ticker = seconds === undefined ? undefined : setInterval(tick, seconds * 1000).unref();

  return {
    viewers,
    add(viewer) {
      viewers.add(viewer);
      wake();
    },
    notify(commits) {
      // What a render under way will have read is not known yet.
      if (!rendering && everRead.isDisjointFrom(commits)) return;
      for (const key of commits) changed.add(key);
      wake();
    },
    close() {
      clearInterval(ticker);
      clearTimeout(retry);
    },
  };
}
