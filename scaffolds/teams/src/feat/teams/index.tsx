// Teams, members and invitations. The handlers check no roles: rules.ts does, and answers 403.
import {
  BothyError,
  durable,
  feature,
  flash,
  formError,
  get,
  group,
  httpError,
  op,
  post,
  type RequestCtx,
  redirect,
  respond,
  schemaOf,
  signedIn,
  submitTx,
} from "bothy";
import { and, eq } from "drizzle-orm";
import { z } from "zod";
import { invitation, member, team } from "../../schema.ts";
import { switchTeam, teamInPath } from "./current-team.ts";
import { invite, inviteForm, limitPerClient, limitPerUser } from "./invite.tsx";
import { acceptInvitation, changeRole, createTeam, removeMember, replaceLostOwners, teammates } from "./members.ts";
import { InvitationPage, myInvitations, NoInvitation, teamsPage } from "./pages.tsx";
import { isToMe, rules } from "./rules.ts";
import { teamPage } from "./team-page.tsx";

const nameForm = schemaOf(team).pick({ name: true });
const roleForm = schemaOf(member).pick({ role: true });
const deleteForm = z.object({ confirm: z.string().trim() });
const params = z.object({ id: z.uuid() });

function done(ctx: RequestCtx, message: string, teamId?: string) {
  flash(ctx, message);
  return redirect(teamId ? `/teams/${teamId}` : "/teams");
}

/** Answers a write that has lost a race with a deletion, or that a ref with no `onDelete` has stopped. */
function explain(error: unknown): never {
  const code = error instanceof BothyError && error.code;
  if (code === "E_TX_MISSING") throw httpError(404, "That team is gone, or that person is no longer in it.");
  if (code !== "E_TX_REF") throw error;
  throw httpError(409, "Something still refers to this team or member. Change or delete that first.");
}

const noInvitation = (email: string) => respond(<NoInvitation email={email} />, { status: 404 });

export default feature({
  name: "teams",
  rules,
  onTx: [durable("replace-lost-owners", replaceLostOwners)],
  routes: [
    group("/teams", { use: [signedIn] }, [
      get("", (ctx) => teamsPage(ctx)),
      post("", { form: nameForm, onInvalid: teamsPage }, async (ctx) => {
        const teamId = await createTeam(ctx, ctx.form.name);
        if (teamId) await switchTeam(ctx, teamId);
        return done(ctx, "The team is created.", teamId);
      }),

      group("/:teamId", { use: [teamInPath] }, [
        get("", (ctx) => teamPage(ctx)),
        post("", { form: nameForm, onInvalid: teamPage }, async (ctx) => {
          await submitTx(ctx, [op.update(team, ctx.team.id, ctx.form)]).catch(explain);
          return done(ctx, "The name is saved.", ctx.team.id);
        }),
        post("/switch", async (ctx) => {
          await switchTeam(ctx, ctx.team.id);
          return done(ctx, `You are working in ${ctx.team.name}.`);
        }),
        post("/delete", { form: deleteForm, onInvalid: teamPage }, async (ctx) => {
          if (ctx.form.confirm !== ctx.team.name) throw formError({ confirm: "That is not the team's name." });
          await submitTx(ctx, [op.delete(team, ctx.team.id)]).catch(explain);
          return done(ctx, "The team is deleted.");
        }),

        post("/members/:id", { params, form: roleForm }, async (ctx) => {
          const target = (await teammates(ctx, ctx.team.id)).find(({ id }) => id === ctx.params.id);
          if (!target) throw httpError(404, "That person is not in the team.");
          await changeRole(ctx, target.id, ctx.form.role).catch(explain);
          return done(ctx, "The role is saved.", ctx.team.id);
        }),
        post("/members/:id/remove", { params }, async (ctx) => {
          const target = (await teammates(ctx, ctx.team.id)).find(({ id }) => id === ctx.params.id);
          if (target) await removeMember(ctx, ctx.team.id, target).catch(explain);
          if (ctx.params.id === ctx.member.id) return done(ctx, `You have left ${ctx.team.name}.`);
          return done(ctx, "That person is no longer in the team.", ctx.team.id);
        }),

        post(
          "/invitations",
          { use: [limitPerUser, limitPerClient], form: inviteForm, onInvalid: teamPage },
          async (ctx) => {
            if (await invite(ctx, ctx.form)) return done(ctx, "The invitation is sent.", ctx.team.id);
            const errors = { email: "The mail could not be sent, so this address is not invited. Try again later." };
            return respond(teamPage(ctx, { values: ctx.form, lists: {}, errors }), { status: 503 });
          },
        ),
        post("/invitations/:id/withdraw", { params }, async (ctx) => {
          const deleted = await ctx.db.delete(invitation).where(eq(invitation.id, ctx.params.id)).returning();
          if (deleted.length === 0) throw httpError(404, "That invitation is gone, or is not yours to withdraw.");
          return done(ctx, "The invitation is withdrawn.", ctx.team.id);
        }),
      ]),
    ]),

    // The link in the mail. Opening it changes nothing, and someone who is signed out comes back to it after signing in.
    group("/invitations/:id", { use: [signedIn], params }, [
      get("", async (ctx) => {
        const [open] = await myInvitations(ctx, ctx.params.id);
        return open ? <InvitationPage {...open} /> : noInvitation(ctx.user.email);
      }),
      post("/accept", async (ctx) => {
        const teamId = await acceptInvitation(ctx, ctx.params.id);
        if (!teamId) return noInvitation(ctx.user.email);
        await switchTeam(ctx, teamId);
        return done(ctx, "Welcome to the team.", teamId);
      }),
      post("/decline", async (ctx) => {
        await ctx.db.delete(invitation).where(and(eq(invitation.id, ctx.params.id), isToMe(ctx)));
        return done(ctx, "The invitation is declined.");
      }),
    ]),
  ],
});
