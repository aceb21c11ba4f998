// The user's teams, and the invitations that they have received.
import { domainToUnicode } from "node:url";
import { type FormState, OnceField, type RequestCtx } from "bothy";
import { and, eq } from "drizzle-orm";
import { invitation, team } from "../../schema.ts";
import { Button, Card, Field, Page } from "../../ui.tsx";
import { myMemberships } from "./current-team.ts";
import { isToMe, type UserCtx } from "./rules.ts";

/** An international domain is stored in punycode, as "xn--…". */
export const readable = (email: string): string => email.replace(/(?<=@).*/, (domain) => domainToUnicode(domain));

/** A form that is only a button. `about` tells a screen reader which row the button is in. */
export const Action = ({ url, label, about }: { url: string; label: string; about: string }) => (
  <form method="post" action={url} class="shrink-0">
    <button type="submit" class="link py-1" aria-label={`${label}: ${about}`}>
      {label}
    </button>
  </form>
);

/** Returns all invitations to the user, or the one with `id`. The rules hide those that are no longer open. */
export const myInvitations = (ctx: UserCtx, id?: string) =>
  ctx.db
    .select({ id: invitation.id, role: invitation.role, teamName: team.name })
    .from(invitation)
    .innerJoin(team, eq(team.id, invitation.teamId))
    .where(and(isToMe(ctx), id === undefined ? undefined : eq(invitation.id, id)))
    .orderBy(invitation.id);

type Received = { id: string; role: string; teamName: string };

const Invitation = ({ id, role, teamName }: Received) => (
  <Card title={`Join ${teamName}`}>
    <p class="text-muted">You are invited to this team, with the role of {role}.</p>
    <div class="flex items-center gap-5 text-sm">
      <form method="post" action={`/invitations/${id}/accept`}>
        <Button aria-label={`Accept: ${teamName}`}>Accept</Button>
      </form>
      <Action url={`/invitations/${id}/decline`} label="Decline" about={teamName} />
    </div>
  </Card>
);

export const InvitationPage = (received: Received) => (
  <Page title="Invitation">
    <div class="mx-auto mt-[10vh] grid max-w-sm gap-6">
      <h1>You are invited</h1>
      <Invitation {...received} />
    </div>
  </Page>
);

export const NoInvitation = ({ email }: { email: string }) => (
  <Page title="No invitation">
    <div class="mx-auto mt-[10vh] grid max-w-sm gap-4">
      <h1>No invitation here</h1>
      <p class="text-muted">It has been used or withdrawn, has expired, or is for another address.</p>
      <p class="text-muted">
        You are signed in as {readable(email)}. If the mail went to another address, sign out and open its link again.
      </p>
      <a href="/teams" class="link">
        Your teams
      </a>
    </div>
  </Page>
);

export async function teamsPage(ctx: RequestCtx & UserCtx, form?: FormState) {
  const { all, current } = await myMemberships(ctx);
  const invitations = await myInvitations(ctx);
  return (
    <Page title="Teams">
      <h1 class="mt-4">Teams</h1>
      <div class="mt-6 grid items-start gap-5 md:grid-cols-[1fr_19rem]">
        <div class="grid gap-5">
          {invitations.map((each) => (
            <Invitation {...each} />
          ))}
          <Card title="Your teams">
            {all.length === 0 && (
              <p class="text-muted">You are not in a team yet. Create one, or ask for an invitation.</p>
            )}
            <ul class="divide-y divide-line empty:hidden">
              {all.map(({ team: { id, name }, member: { role } }) => (
                <li class="flex items-center justify-between gap-4 py-3 text-sm">
                  <div>
                    <a href={`/teams/${id}`} class="link text-base font-medium text-ink">
                      {name}
                    </a>
                    <p class="mt-0.5 text-muted">
                      You are {role === "member" ? "a" : "an"} {role}
                    </p>
                  </div>
                  {id === current?.team.id ? (
                    <span class="shrink-0 font-medium text-accent">Current</span>
                  ) : (
                    <Action url={`/teams/${id}/switch`} label="Switch" about={name} />
                  )}
                </li>
              ))}
            </ul>
          </Card>
        </div>
        <Card title="New team">
          <form method="post" action="/teams">
            <OnceField />
            <Field
              name="name"
              label="Name"
              value={form?.values.name}
              error={form?.errors.name}
              autofocus={!!form}
              autocomplete="off"
              required
            >
              <Button>Create</Button>
            </Field>
          </form>
        </Card>
      </div>
    </Page>
  );
}
