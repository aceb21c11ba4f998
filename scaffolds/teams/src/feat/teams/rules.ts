// Who may see and change teams. These rules hold for every query and write in a request, whichever handler makes it.
import { type Ctx, rule, type User } from "bothy";
import { and, type Column, eq, exists, gt, inArray, ne, notExists, or, sql } from "drizzle-orm";
import { alias } from "drizzle-orm/sqlite-core";
import { invitation, member, team, teamRoles, user } from "../../schema.ts";

export type Role = (typeof teamRoles)[number];
export type UserCtx = Ctx & { user: User };

/** A subquery for the ids of the user's teams. With `role`, only those where they hold that role or a higher one. */
export function myTeams(ctx: UserCtx, role: Role = "member") {
  const holdsRole = inArray(member.role, teamRoles.slice(teamRoles.indexOf(role)));
  return ctx.db
    .select({ id: member.teamId })
    .from(member)
    .where(and(eq(member.userId, ctx.user.id), holdsRole));
}

/** The roles that someone may give and take away: none for a member, and otherwise those up to their own. */
export const rolesManagedBy = (role: Role): Role[] =>
  role === "member" ? [] : teamRoles.slice(0, teamRoles.indexOf(role) + 1);

/** The same as a condition, on two columns. */
const manages = (held: Column, role: Column) =>
  or(...teamRoles.map((each) => and(eq(held, each), inArray(role, rolesManagedBy(each)))));

// Other names for the table, so that a subquery can compare its own rows with the row that is being judged.
const mine = alias(member, "mine");
const sender = alias(member, "sender");
const stored = alias(member, "stored");

function iManageMember(ctx: UserCtx) {
  const isMine = and(eq(mine.teamId, member.teamId), eq(mine.userId, ctx.user.id));
  return exists(
    ctx.db
      .select()
      .from(mine)
      .where(and(isMine, manages(mine.role, member.role))),
  );
}

/** An owner's own row is out of their reach, so one owner is left even by a statement that changes every row. */
const isNotMyOwnership = (ctx: UserCtx) => or(ne(member.userId, ctx.user.id), ne(member.role, "owner"));

/** A subquery sees the row as it was before the write, so this refuses a change of team or user. */
function keepsTeamAndUser(ctx: UserCtx) {
  const isSame = and(eq(stored.id, member.id), eq(stored.teamId, member.teamId), eq(stored.userId, member.userId));
  return exists(ctx.db.select().from(stored).where(isSame));
}

/** An invitation is open until it expires, and only while its sender may give its role. */
export function isOpen(ctx: Ctx) {
  const isSender = and(eq(sender.id, invitation.senderId), eq(sender.teamId, invitation.teamId));
  const entitledSender = ctx.db
    .select()
    .from(sender)
    .where(and(isSender, manages(sender.role, invitation.role)));
  return and(gt(invitation.expiresAt, new Date()), exists(entitledSender));
}

export const isToMe = (ctx: UserCtx) => eq(invitation.email, ctx.user.email.toLowerCase());

const invitesMe = (ctx: UserCtx) => and(isToMe(ctx), isOpen(ctx));

const isSentByMe = (ctx: UserCtx) =>
  inArray(invitation.senderId, ctx.db.select({ id: mine.id }).from(mine).where(eq(mine.userId, ctx.user.id)));

function invitesOutsider(ctx: UserCtx) {
  const isInvited = and(eq(member.teamId, invitation.teamId), eq(sql`lower(${user.email})`, invitation.email));
  return notExists(
    ctx.db.select({ id: member.id }).from(member).innerJoin(user, eq(user.id, member.userId)).where(isInvited),
  );
}

// What a rule leaves out is refused. So no request can create a team or a member, except through createTeam and
// acceptInvitation, and none can alter an invitation.
export const rules = [
  rule(team, {
    read: (ctx) => {
      const invitedTo = ctx.db.select({ id: invitation.teamId }).from(invitation).where(invitesMe(ctx));
      return or(inArray(team.id, myTeams(ctx)), inArray(team.id, invitedTo));
    },
    update: (ctx) => inArray(team.id, myTeams(ctx, "admin")),
    delete: (ctx) => inArray(team.id, myTeams(ctx, "owner")),
  }),

  rule(member, {
    read: (ctx) => inArray(member.teamId, myTeams(ctx)),
    // Asked of the row before and after, so both the old role and the new one must be within the user's reach.
    update: (ctx) => and(iManageMember(ctx), isNotMyOwnership(ctx), keepsTeamAndUser(ctx)),
    delete: (ctx) => and(or(iManageMember(ctx), eq(member.userId, ctx.user.id)), isNotMyOwnership(ctx)),
  }),

  rule(invitation, {
    read: (ctx) => or(inArray(invitation.teamId, myTeams(ctx, "admin")), invitesMe(ctx)),
    create: (ctx) => and(isSentByMe(ctx), isOpen(ctx), invitesOutsider(ctx)),
    delete: (ctx) => or(inArray(invitation.teamId, myTeams(ctx, "admin")), invitesMe(ctx)),
  }),
];
