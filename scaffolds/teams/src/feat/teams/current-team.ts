// Which team a request is about.
import { type Doc, flash, httpError, lookup, middleware, type RequestCtx, redirect, updateSession } from "bothy";
import { eq } from "drizzle-orm";
import { member, team } from "../../schema.ts";

declare module "bothy" {
  interface SessionData {
    /** The team that this browser has switched to. It grants nothing: the membership is read on each request. */
    teamId?: string;
  }
}

/** A team, and the user's own place in it. */
export type Membership = { team: Doc<typeof team>; member: Doc<typeof member> };

/** Returns the user's teams in the order in which they joined, and the one that they are working in. */
export async function myMemberships(ctx: RequestCtx): Promise<{ all: Membership[]; current?: Membership }> {
  const all = await ctx.db
    .select({ team, member })
    .from(member)
    .innerJoin(team, eq(team.id, member.teamId))
    .where(eq(member.userId, ctx.user?.id ?? ""))
    .orderBy(member.id);
  return { all, current: all.find((each) => each.team.id === ctx.session?.data.teamId) ?? all[0] };
}

export const switchTeam = (ctx: RequestCtx, teamId: string): Promise<void> => updateSession(ctx, { teamId });

/** Middleware for after `signedIn`. It adds `team` and `member` to the ctx, for the team that the user is working in. */
export const currentTeam = middleware(async (ctx) => {
  const { current } = await myMemberships(ctx);
  if (current) return current;
  flash(ctx, "Create or join a team first.", "info");
  return redirect("/teams");
});

/** The same for the `:teamId` in a route's path, which a switch in another tab cannot change. */
export const teamInPath = middleware(async (ctx): Promise<Membership> => {
  const { teamId = "" } = ctx.params;
  const mine = await lookup(ctx, member, { teamId, userId: ctx.user?.id ?? "" });
  const found = mine && (await lookup(ctx, team, teamId));
  if (!mine || !found) throw httpError(404, "That team is gone, or you are not in it.");
  return { team: found, member: mine };
});
