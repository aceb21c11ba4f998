// One team's page. It offers only what the user may do, but it is the rules that refuse the rest.
import { type FormState, OnceField } from "bothy";
import { eq, sql } from "drizzle-orm";
import { invitation } from "../../schema.ts";
import { Button, Card, Field, Page } from "../../ui.tsx";
import type { Membership } from "./current-team.ts";
import { teammates } from "./members.ts";
import { Action, readable } from "./pages.tsx";
import { isOpen, type Role, rolesManagedBy, type UserCtx } from "./rules.ts";

type Props = { ctx: UserCtx & Membership; form?: FormState };

const RoleOptions = ({ roles, chosen }: { roles: Role[]; chosen?: string }) =>
  roles.map((role) => (
    <option value={role} selected={role === chosen}>
      {role}
    </option>
  ));

async function Members({ ctx }: Props) {
  const members = await teammates(ctx, ctx.team.id);
  const roles = rolesManagedBy(ctx.member.role);
  const hasOneOwner = members.filter(({ role }) => role === "owner").length === 1;
  return (
    <Card title="Members">
      <ul class="divide-y divide-line">
        {members.map(({ id, role, email }) => {
          const url = `/teams/${ctx.team.id}/members/${id}`;
          const isMe = id === ctx.member.id;
          const isLastOwner = role === "owner" && hasOneOwner;
          const canChange = roles.includes(role) && !isLastOwner;
          const canRemove = canChange || (isMe && !isLastOwner);
          return (
            <li class="flex flex-wrap items-center gap-x-4 gap-y-2 py-3 text-sm">
              <p class="grow basis-48 text-base">
                {readable(email)} {isMe && <span class="text-muted">(you)</span>}
              </p>
              <div class="flex items-center gap-4">
                {canChange ? (
                  <form method="post" action={url} class="flex items-center gap-3">
                    <select name="role" aria-label={`Role: ${email}`} class="input w-auto py-1">
                      <RoleOptions roles={roles} chosen={role} />
                    </select>
                    <button type="submit" class="link py-1" aria-label={`Save role: ${email}`}>
                      Save
                    </button>
                  </form>
                ) : (
                  <span class="text-muted">{role}</span>
                )}
                {canRemove && <Action url={`${url}/remove`} label={isMe ? "Leave" : "Remove"} about={email} />}
              </div>
            </li>
          );
        })}
      </ul>
      {ctx.member.role === "owner" && hasOneOwner && (
        <p class="text-sm text-muted">You are the only owner. To leave, first make someone else an owner.</p>
      )}
    </Card>
  );
}

async function Invitations({ ctx, form }: Props) {
  const url = `/teams/${ctx.team.id}/invitations`;
  const sent = await ctx.db
    .select({
      id: invitation.id,
      email: invitation.email,
      role: invitation.role,
      open: sql`${isOpen(ctx)}`.mapWith(Boolean),
    })
    .from(invitation)
    .where(eq(invitation.teamId, ctx.team.id))
    .orderBy(invitation.id);
  return (
    <Card title="Invitations">
      <form method="post" action={url} class="grid gap-4">
        <OnceField />
        <Field
          name="email"
          label="Email address"
          inputmode="email"
          autocapitalize="none"
          autocomplete="off"
          spellcheck={false}
          value={form?.values.email}
          error={form?.errors.email}
          autofocus={!!form?.errors.email}
          required
        />
        <div class="flex items-end gap-2">
          <label class="grid grow gap-1.5 text-sm font-medium">
            Role
            <select name="role" class="input font-normal">
              <RoleOptions roles={rolesManagedBy(ctx.member.role)} chosen={form?.values.role} />
            </select>
          </label>
          <Button>Invite</Button>
        </div>
      </form>
      <ul class="divide-y divide-line empty:hidden">
        {sent.map(({ id, email, role, open }) => (
          <li class="flex items-center justify-between gap-4 py-3 text-sm">
            <div>
              <p class="text-base">{readable(email)}</p>
              <p class="text-muted">{open ? `Invited as ${role}` : "No longer valid. Invite them again."}</p>
            </div>
            <Action url={`${url}/${id}/withdraw`} label="Withdraw" about={email} />
          </li>
        ))}
      </ul>
    </Card>
  );
}

const Settings = ({ ctx: { team, member }, form }: Props) => (
  <Card title="Settings">
    <form method="post" action={`/teams/${team.id}`}>
      <Field
        name="name"
        label="Name"
        value={form?.values.name ?? team.name}
        error={form?.errors.name}
        autofocus={!!form?.errors.name}
        required
      >
        <Button>Rename</Button>
      </Field>
    </form>
    {member.role === "owner" && (
      <details open={!!form?.errors.confirm} class="text-sm">
        <summary class="link">Delete this team</summary>
        <form method="post" action={`/teams/${team.id}/delete`} class="mt-3 grid gap-3">
          <p class="text-muted">This deletes the team and all that belongs to it, for everyone.</p>
          <Field
            name="confirm"
            label="Type the team's name"
            error={form?.errors.confirm}
            autofocus={!!form?.errors.confirm}
            autocomplete="off"
            required
          >
            <Button class="button bg-danger">Delete</Button>
          </Field>
        </form>
      </details>
    )}
  </Card>
);

export function teamPage(ctx: UserCtx & Membership, form?: FormState) {
  const isManager = rolesManagedBy(ctx.member.role).length > 0;
  return (
    <Page title={ctx.team.name}>
      <h1 class="mt-4">{ctx.team.name}</h1>
      <a href="/teams" class="link mt-1 inline-block text-sm">
        All your teams
      </a>
      <div class="mt-6 grid items-start gap-5 md:grid-cols-[1fr_19rem]">
        <div class="grid gap-5">
          <Members ctx={ctx} />
          {isManager && <Invitations ctx={ctx} form={form} />}
        </div>
        {isManager && <Settings ctx={ctx} form={form} />}
      </div>
    </Page>
  );
}
