// Joining, leaving and changing roles. Every use of `unrestricted` for teams is in this file, with its reason.
import {
  type Ctx,
  changesTo,
  httpError,
  lookup,
  newId,
  type Op,
  op,
  submitOnce,
  submitTx,
  type Tx,
  transact,
  unrestricted,
} from "bothy";
import { and, eq, inArray, notExists } from "drizzle-orm";
import { alias } from "drizzle-orm/sqlite-core";
import { invitation, member, team, user } from "../../schema.ts";
import { isOpen, isToMe, myTeams, type Role, type UserCtx } from "./rules.ts";

export type Teammate = { id: string; role: Role; email: string };

/** Returns the members of one of the user's teams, and none for any other team. */
export function teammates(ctx: UserCtx, teamId: string): Promise<Teammate[]> {
  // Unrestricted, because teammates see each other's addresses whatever the rule for `user` hides.
  return unrestricted(ctx)
    .db.select({ id: member.id, role: member.role, email: user.email })
    .from(member)
    .innerJoin(user, eq(user.id, member.userId))
    .where(and(eq(member.teamId, teamId), inArray(member.teamId, myTeams(ctx))))
    .orderBy(member.id);
}

/** Returns the new team's id, or undefined for the second click of a double click. */
export async function createTeam(ctx: UserCtx, name: string): Promise<string | undefined> {
  const id = newId();
  // Unrestricted, because a rule judges one row, and cannot demand that a team comes with its owner.
  const isCreated = await submitOnce(unrestricted(ctx), [
    op.put(team, { id, name }),
    op.put(member, { teamId: id, userId: ctx.user.id, role: "owner" }),
  ]);
  return isCreated ? id : undefined;
}

/** Uses up an open invitation to the user. Returns the team's id, or undefined if there is no such invitation. */
export function acceptInvitation(ctx: UserCtx, id: string): Promise<string | undefined> {
  // Unrestricted, because a rule that let the invited join could not demand that the invitation is used up.
  return transact(unrestricted(ctx), async (tx) => {
    const [open] = await tx.db
      .delete(invitation)
      .where(and(eq(invitation.id, id), isToMe(ctx), isOpen(tx)))
      .returning();
    if (!open) return undefined;

    // Someone who is a member already keeps their role.
    await submitTx(tx, [
      op.merge(member, { teamId: open.teamId, userId: ctx.user.id }, { role: op.orElse(open.role) }),
    ]);
    return open.teamId;
  });
}

/** Applies changes to one member under the rules, but also lets an owner step down if another owner remains. */
function changeMember(ctx: UserCtx, id: string, changes: Op[]): Promise<void> {
  return transact(ctx, async (tx) => {
    const target = await lookup(tx, member, id);
    if (target?.userId !== ctx.user.id || target.role !== "owner") {
      await submitTx(tx, changes);
      return;
    }

    // Unrestricted, because the rules keep owners from their own row. Of two who go at once, the second is refused.
    await submitTx(unrestricted(tx), changes);
    const owners = and(eq(member.teamId, target.teamId), eq(member.role, "owner"));
    if ((await unrestricted(tx).db.$count(member, owners)) > 0) return;
    throw httpError(409, "A team needs an owner. Make someone else an owner first, or delete the team.");
  });
}

export const changeRole = (ctx: UserCtx, id: string, role: Role): Promise<void> =>
  changeMember(ctx, id, [op.update(member, id, { role })]);

/** Also withdraws any invitation to their address, which would let them back in. */
export const removeMember = (ctx: UserCtx, teamId: string, { id, email }: Teammate): Promise<void> =>
  changeMember(ctx, id, [op.delete(invitation, { teamId, email }), op.delete(member, id)]);

/** A listener. No rule stops the cascade from a deleted user, so a team that loses its last owner gets another. */
export async function replaceLostOwners(ctx: Ctx, committed: Tx): Promise<void> {
  // An erased user leaves no record of their teams, so this looks at all teams.
  if (changesTo(committed, user).every(({ after }) => after)) return;
  await transact(ctx, async (tx) => {
    const owner = alias(member, "owner");
    const owners = tx.db
      .select()
      .from(owner)
      .where(and(eq(owner.teamId, member.teamId), eq(owner.role, "owner")));
    const ownerless = await tx.db.select().from(member).where(notExists(owners)).orderBy(member.id);
    for (const members of Map.groupBy(ownerless, ({ teamId }) => teamId).values()) {
      const heir = members.find(({ role }) => role === "admin") ?? members[0];
      if (heir) await submitTx(tx, [op.update(member, heir.id, { role: "owner" })]);
    }
  });
}
