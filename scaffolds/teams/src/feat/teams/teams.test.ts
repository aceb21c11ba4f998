import { asUser, lookup, type Op, op, submitTx } from "bothy";
import { type TestSystem, testSystem } from "bothy/test";
import { expect, test } from "vitest";
import { settings } from "../../config.ts";
import { features } from "../../main.ts";
import * as schema from "../../schema.ts";
import type { Role } from "./rules.ts";

const { invitation, member, team, user } = schema;
const start = () => testSystem({ schema, features, settings });
const forbidden = { code: "E_FORBIDDEN" };

/** Signs someone in. `write` stands for a handler of theirs that checks nothing. */
async function person(app: TestSystem, name: string) {
  const email = `${name}@example.com`;
  const browser = await app.signIn(email);
  const found = await lookup(app, user, { email });
  const ctx = asUser(app, found);
  return { ...browser, email, id: found?.id ?? "", db: ctx.db, write: (...ops: Op[]) => submitTx(ctx, ops) };
}
type Person = Awaited<ReturnType<typeof person>>;

/** Ann creates a team. Bob and Eve are not in it yet. */
async function acme(app: TestSystem) {
  const [ann, bob, eve] = [await person(app, "ann"), await person(app, "bob"), await person(app, "eve")];
  const path = (await ann.post("/teams", { name: "Acme" })).headers.get("location") ?? "";
  const teamId = path.replace("/teams/", "");
  const key = ({ id }: Person) => ({ teamId, userId: id });
  const memberPath = async (who: Person) => `${path}/members/${(await lookup(app, member, key(who)))?.id}`;
  const add = (who: Person, role: Role) => submitTx(app, [op.merge(member, key(who), { role })]);

  /** Returns the path of the link in the mail. */
  async function invite(sender: Person, email: string, role: Role = "member"): Promise<string> {
    await expect(sender.post(`${path}/invitations`, { email, role })).toRedirectTo(path);
    return app.mail.findLast(({ subject }) => subject.includes("Acme"))?.text.match(/\/invitations\/\S+/)?.[0] ?? "";
  }
  return { ann, bob, eve, path, teamId, key, memberPath, add, invite };
}

test("an invitation works once, and only for its address", async () => {
  await using app = await start();
  const { ann, bob, eve, path, memberPath, invite } = await acme(app);
  const link = await invite(ann, "Bob@Example.com", "admin");

  await expect(app.request(link)).toHaveStatus(303);
  await expect(eve.get(link)).toHaveStatus(404);
  await expect(eve.post(`${link}/accept`)).toHaveStatus(404);
  await expect(bob.get(link)).toShowText("Join Acme");
  await expect(app).toHaveDoc(member, {}, { count: 1 });

  await expect(bob.post(`${link}/accept`)).toRedirectTo(path);
  await expect(app).toHaveDoc(member, { userId: bob.id, role: "admin" });
  await ann.post(`${await memberPath(bob)}/remove`);
  await expect(bob.post(`${link}/accept`)).toHaveStatus(404);
  await expect(app).toHaveDoc(member, {}, { count: 1 });
});

test("an invitation ends when it expires or is withdrawn, and with its sender's rights", async () => {
  await using app = await start();
  const { ann, bob, eve, path, teamId, memberPath, add, invite } = await acme(app);
  const endings = [
    () => submitTx(app, [op.update(invitation, { teamId, email: eve.email }, { expiresAt: new Date(0) })]),
    (link: string) => ann.post(`${path}${link}/withdraw`),
    (link: string) => eve.post(`${link}/decline`),
    async () => ann.post(await memberPath(bob), { role: "member" }),
    async () => ann.post(`${await memberPath(bob)}/remove`),
    async () => bob.post(`${await memberPath(bob)}/remove`),
  ];
  for (const end of endings) {
    await add(bob, "admin");
    const link = await invite(bob, eve.email);
    await expect(eve.get(link)).toHaveStatus(200);
    await end(link);
    await expect(eve.get(link)).toHaveStatus(404);
    await expect(eve.post(`${link}/accept`)).toHaveStatus(404);
  }
  await expect(app).not.toHaveDoc(member, { userId: eve.id });
});

test("an outsider sees nothing of a team, and cannot join it or switch to it", async () => {
  await using app = await start();
  const { ann, bob, eve, path, key, add, invite } = await acme(app);
  await add(bob, "member");
  await invite(ann, "kim@example.com");
  await expect(bob.get(path)).toShowText(ann.email);

  await expect(eve.get(path)).toHaveStatus(404);
  await expect(eve.post(`${path}/switch`)).toHaveStatus(404);
  for (const table of [team, member, invitation]) expect(await eve.db.$count(table)).toBe(0);
  await expect(eve.write(op.put(member, { ...key(eve), role: "member" }))).rejects.toMatchObject(forbidden);
});

test("nobody gives or takes more than they hold", async () => {
  await using app = await start();
  const { ann, bob, eve, path, key, memberPath, add } = await acme(app);
  await add(bob, "admin");
  await add(eve, "member");
  const email = "kim@example.com";

  await expect(bob.post(await memberPath(bob), { role: "owner" })).toHaveStatus(403);
  await expect(bob.post(await memberPath(eve), { role: "owner" })).toHaveStatus(403);
  await expect(bob.post(await memberPath(ann), { role: "member" })).toHaveStatus(403);
  await expect(bob.post(`${await memberPath(ann)}/remove`)).toHaveStatus(403);
  await expect(bob.post(`${path}/invitations`, { email, role: "owner" })).toHaveStatus(403);
  await expect(bob.post(`${path}/delete`, { confirm: "Acme" })).toHaveStatus(403);
  await expect(eve.post(`${path}/invitations`, { email, role: "member" })).toHaveStatus(403);
  await expect(eve.post(path, { name: "Mine" })).toHaveStatus(403);
  await expect(eve.write(op.update(member, key(eve), { role: "admin" }))).rejects.toMatchObject(forbidden);
  expect(app).not.toHaveSentMail({ to: email });

  await bob.post(await memberPath(eve), { role: "admin" });
  await expect(app).toHaveDoc(member, { userId: eve.id, role: "admin" });
});

test("a team always has an owner", async () => {
  await using app = await start();
  const { ann, bob, eve, key, memberPath, add } = await acme(app);
  await expect(ann.post(`${await memberPath(ann)}/remove`)).toHaveStatus(409);
  await expect(ann.post(await memberPath(ann), { role: "admin" })).toHaveStatus(409);
  await expect(ann.write(op.delete(member, key(ann)))).rejects.toMatchObject(forbidden);

  await add(eve, "member");
  await add(bob, "owner");
  await expect(ann.db.update(member).set({ role: "member" })).rejects.toMatchObject(forbidden);
  await expect(ann.post(await memberPath(ann), { role: "admin" })).toHaveStatus(303);

  await submitTx(app, [op.delete(user, bob.id)]);
  await app.settle();
  await expect(app).toHaveDoc(member, { userId: ann.id, role: "owner" });
  await expect(app).toHaveDoc(member, { userId: eve.id, role: "member" });
});

test("people switch between their teams, and fall back to one that they are still in", async () => {
  await using app = await start();
  const { ann, bob, path, memberPath, add } = await acme(app);
  await expect(bob.get("/teams")).toShowText("You are not in a team yet");
  const ownPath = (await bob.post("/teams", { name: "Solo" })).headers.get("location");
  await add(bob, "member");
  await expect(bob.get("/teams")).toShowText("Solo You are an owner Current");

  await bob.post(`${path}/switch`);
  await expect(bob.get("/teams")).toShowText("Acme You are a member Current");
  await ann.post(`${await memberPath(bob)}/remove`);
  await expect(bob.get("/teams")).toShowText("Solo You are an owner Current");

  await expect(bob.post(`${ownPath}/delete`, { confirm: "Wrong" })).toHaveStatus(422);
  await bob.post(`${ownPath}/delete`, { confirm: "Solo" });
  await expect(bob.get("/teams")).toShowText("You are not in a team yet");
});
