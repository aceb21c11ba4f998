// One render of a live view for the pages that follow it: who it is for, what it may reuse of other
// renders, and what must be known before its result is sent.

import type { FollowedQueries, QueryInputs } from "../../db/following/followed-queries.ts";
import { RenderReads } from "../../db/following/render-reads.ts";
import type { SharedAnswers } from "../../db/following/shared-answers.ts";
import { hasRules } from "../../db/rules/restrict.ts";
import { copyData } from "../../db/writes/copy-data.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { System } from "../../system/system.ts";
import type { Audience } from "./audience.ts";
import { definitionOf, type ViewDefinition } from "./definitions.ts";
import { type KnownIdentity, keyOfSession, readIdentity, stillHolds } from "./identity.ts";
import type { Outbox } from "./outbox.ts";
import { type RenderedView, renderView } from "./render-view.ts";
import type { Scheduler, Turn } from "./scheduler.ts";
import type { Ticket } from "./ticket.ts";
import type { Viewer } from "./viewer.ts";

/** What all the live views of a process share. */
export interface ViewServices {
  sys: System;
  scheduler: Scheduler;
  outbox: Outbox;
  followed: FollowedQueries;
  answers: SharedAnswers;
  /** Resolves once commits are being reported to `followed`. */
  ensureNotified(): Promise<unknown>;
  recordRender(name: string, ms: number): void;
}

const noRows = (): QueryInputs => ({ filters: [], mayVary: false });

/**
 * Renders a view for one viewer of an audience, which from then on follows what that render read.
 * Returns undefined if the viewer's session has ended.
 */
export async function renderUpdate(
  { sys, followed, answers, ensureNotified, recordRender }: ViewServices,
  { name, props }: Ticket,
  audience: Audience,
  viewer: Viewer,
  turn: Turn,
): Promise<RenderedView | undefined> {
  function waitFor<T>(read: MaybePromise<T>): MaybePromise<T> {
    if (read instanceof Promise) turn.waitFor(read);
    return read;
  }

  const { dueAt } = audience;
  const { ctx } = viewer.socket;
  // With a session, updates are for its user, whatever middleware has made of `ctx.user`.
  const userId = ctx.session ? ctx.session.userId : ctx.user?.id;

  /** With `mayReuse`, it takes the user from the last render, and answers from other renders. */
  async function attempt(mayReuse: boolean): Promise<RenderedView | undefined> {
    const freshAfter = mayReuse ? dueAt : Infinity;
    const reads = new RenderReads({ followed, follower: audience, answers, freshAfter, waitFor });
    // Whether the render will look at the user is not yet known.
    const ofUser = userId === undefined ? undefined : reads.followUnread("user", userId);
    const ofSession =
      ctx.session && hasRules(sys)
        ? followed.follow(audience, keyOfSession(ctx.session.id), noRows)
        : undefined;
    const kept = viewer.known;
    const reusesUser = mayReuse && kept !== undefined && kept.ofUser === ofUser && stillHolds(kept);
    viewer.known = undefined;

    let known: KnownIdentity | undefined;
    let rendered: RenderedView | undefined;
    try {
      known = reusesUser ? kept : await waitFor(readIdentity(sys, viewer.socket, ofUser));
      if (!known) return undefined;
      const { user, session } = known.identity;
      // The next render may get this user too. One that middleware made is not ours to copy.
      const identity = { user: session ? copyData(user) : user, session };
      const definition = definitionOf(sys, name) as ViewDefinition;
      const startedAt = performance.now();
      rendered = await renderView(sys, definition, props, identity, { reads });
      recordRender(name, performance.now() - startedAt);
    } finally {
      const read = reads.end();
      if (ofUser && rendered?.personal) read.add(ofUser);
      if (ofSession && rendered?.readsSession) read.add(ofSession);
      audience.followOnly(
        read,
        [...read, ofUser, ofSession].filter((query) => query !== undefined),
      );
    }

    // The process must have heard of every commit that the render may have seen. That closes the
    // sockets of sessions which ended before, so that they are not sent the result. It also shows
    // whether something reused is older than the rest: such a mixture could hold what no moment
    // ever did, as new data under a right that was withdrawn.
    const { heardAt } = followed;
    const isHeard = Math.max(dueAt, known.answeredAt) < heardAt && reads.isAllFromBefore(heardAt);
    if (!isHeard) await waitFor(followed.catchUp(sys));
    // The log does not tell of changes to a session's values, so those are never reused.
    const isUserOutdated = reusesUser && (rendered.readsSession || !stillHolds(known));
    if (isUserOutdated || reads.reusedOutdated) return attempt(false);

    if (rendered.personal && !rendered.readsSession) viewer.known = known;
    return rendered;
  }

  await waitFor(ensureNotified());
  return attempt(true);
}
