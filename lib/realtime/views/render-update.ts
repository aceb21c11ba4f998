// One render of a live view for the pages that follow it: who it is for, what it may reuse of other
// renders, and what must be known before its result is sent.

import type { FollowedQueries } from "../../db/following/followed-queries.ts";
import { RenderReads } from "../../db/following/render-reads.ts";
import type { SharedAnswers } from "../../db/following/shared-answers.ts";
import { changedRowsCaughtUp } from "../../db/log/changed-rows.ts";
import { busCaughtUp } from "../../db/store/bus.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { System } from "../../system/system.ts";
import type { Audience } from "./audience.ts";
import { definitionOf, type ViewDefinition } from "./definitions.ts";
import { freshIdentity } from "./identity.ts";
import { type RenderedView, renderView } from "./render-view.ts";
import type { Scheduler, Turn } from "./scheduler.ts";
import type { Ticket } from "./ticket.ts";
import type { Viewer } from "./viewer.ts";

/** What all the live views of a process share. */
export interface ViewServices {
  sys: System;
  scheduler: Scheduler;
  followed: FollowedQueries;
  answers: SharedAnswers;
  /** Resolves once commits are being reported to `followed`. */
  ensureNotified(): Promise<unknown>;
  recordRender(name: string, ms: number): void;
}

/**
 * Renders a view for one viewer of an audience, which from then on follows what that render read.
 * Returns undefined if the viewer's session has ended.
 */
export async function renderUpdate(
  { sys, followed, answers, ensureNotified, recordRender }: ViewServices,
  { name, props }: Ticket,
  audience: Audience,
  { socket }: Viewer,
  turn: Turn,
): Promise<RenderedView | undefined> {
  function waitFor<T>(read: MaybePromise<T>): MaybePromise<T> {
    if (read instanceof Promise) turn.waitFor(read);
    return read;
  }

  async function attempt(freshAfter: number): Promise<RenderedView | undefined> {
    const reads = new RenderReads({ followed, follower: audience, answers, freshAfter, waitFor });
    // Whether the render will look at the user is not yet known.
    const userId = socket.ctx.user?.id;
    const ofUser = userId === undefined ? undefined : reads.followUnread("user", userId);
    let rendered: RenderedView | undefined;
    try {
      const identity = await waitFor(freshIdentity(sys, socket.ctx));
      if (!identity) return undefined;
      const definition = definitionOf(sys, name) as ViewDefinition;
      const startedAt = performance.now();
      rendered = await renderView(sys, definition, props, identity, { reads });
      recordRender(name, performance.now() - startedAt);
    } finally {
      const read = reads.end();
      if (ofUser && rendered?.personal) read.add(ofUser);
      audience.followOnly(read, ofUser ? [...read, ofUser] : read);
    }

    // If a session ended before this render, in any process, this waits until its sockets are
    // closed, so that they are not sent the result.
    const sessionsHeard = busCaughtUp(sys);
    if (!reads.mixesMoments(rendered.personal)) return waitFor(sessionsHeard.then(() => rendered));

    // A reused answer may be from before a commit that the rest of the render saw. Such a mixture
    // could show what no moment ever held, as new data under a right that was withdrawn.
    await waitFor(Promise.all([sessionsHeard, changedRowsCaughtUp(sys)]));
    return reads.reusedOutdated ? attempt(Infinity) : rendered;
  }

  const { dueAt } = audience;
  await waitFor(ensureNotified());
  return attempt(dueAt);
}
