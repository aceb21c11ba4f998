import { asUser, doc, feature, get, lookup, op, ref, rule, signedIn, submitTx } from "bothy";
import { testSystem } from "bothy/test";
import { and, eq } from "drizzle-orm";
import { expect } from "vitest";
import { settings } from "./teams/src/config.ts";
import { currentTeam } from "./teams/src/feat/teams/current-team.ts";
import { features } from "./teams/src/main.ts";
import * as schema from "./teams/src/schema.ts";

const { member, team, user } = schema;

/** A document of the app's own, whose refs have no onDelete. */
export const duty = doc("duty", { teamId: ref(team), who: ref(member).optional() });

const rest = feature({
  rules: [
    rule(user, {
      // The strictest that an app is likely to have.
      read: (ctx) => eq(user.id, ctx.user.id),
      // As docs/teams.md advises.
      update: (ctx) => and(eq(user.id, ctx.user.id), eq(user.email, ctx.user.email)),
    }),
  ],
  routes: [get("/current", { use: [signedIn, currentTeam] }, (ctx) => ({ id: ctx.team.id }))],
});
export const start = (env = {}) =>
  testSystem({ schema: { ...schema, duty }, features: [...features, rest], settings, env });

let people = 0;

export async function person(app) {
  const email = `p${people++}@example.com`;
  const browser = await app.signIn(email);
  const found = await lookup(app, user, { email });
  return { ...browser, email, userId: found.id, ctx: asUser(app, found) };
}

/** Makes a team with a new person in each of these roles. */
export async function teamOf(app, roles, name = "Acme") {
  const [{ id: teamId }] = (await submitTx(app, [op.put(team, { name })])).docs;
  const path = `/teams/${teamId}`;
  const members = [];
  for (const role of roles) {
    const who = await person(app);
    const { docs } = await submitTx(app, [op.put(member, { teamId, userId: who.userId, role })]);
    members.push({ ...who, id: docs[0].id, url: `${path}/members/${docs[0].id}` });
  }
  async function invite(sender, email, role = "member") {
    await expect(sender.post(`${path}/invitations`, { email, role })).toRedirectTo(path);
    return app.mail
      .findLast(({ subject }) => subject.startsWith("Join"))
      .text.match(/\/invitations\/\S+/)[0];
  }
  return { teamId, path, members, invite };
}
