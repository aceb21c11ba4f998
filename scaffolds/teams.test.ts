// What `./task gen teams` promises beyond the tests that it writes. This file is not copied.
import { erase, op, submitTx, transact } from "bothy";
import { eq, sql } from "drizzle-orm";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { teammates } from "./teams/src/feat/teams/members.ts";
import { invitation, member, team, user } from "./teams/src/schema.ts";
import { duty, person, start, teamOf } from "./teams.fixture.ts";

const forbidden = { code: "E_FORBIDDEN" };

let shared;
beforeAll(async () => {
  shared = await start();
});
afterAll(() => shared.close());

/** Whether the rules let a write through. It is undone either way. */
function allows(ctx, write) {
  const undo = new Error("undo");
  return transact(ctx, async (tx) => {
    await write(tx);
    throw undo;
  }).catch((error) => {
    if (error !== undo && error.code !== "E_FORBIDDEN") throw error;
    return error === undo;
  });
}

describe("a handler that checks nothing", () => {
  // What each role may do to each target: x is to remove, and m, a and o are the roles to give.
  const table = {
    member: { self: "x", member: "", admin: "", owner: "" },
    admin: { self: "xma", member: "xma", admin: "xma", owner: "" },
    owner: { self: "", member: "xmao", admin: "xmao", owner: "xmao" },
  };

  test("changes members only as the table of roles says", async () => {
    const roles = Object.keys(table);
    const { members } = await teamOf(shared, [...roles, ...roles]);
    const found = {};
    for (const [index, role] of roles.entries()) {
      const actor = members[index];
      const targets = { self: actor, member: members[3], admin: members[4], owner: members[5] };
      found[role] = {};
      for (const [name, { id }] of Object.entries(targets)) {
        let allowed = (await allows(actor.ctx, (tx) => submitTx(tx, [op.delete(member, id)])))
          ? "x"
          : "";
        for (const to of roles) {
          const write = (tx) => tx.db.update(member).set({ role: to }).where(eq(member.id, id));
          if (await allows(actor.ctx, write)) allowed += to[0];
        }
        found[role][name] = allowed;
      }
    }
    expect(found).toEqual(table);
  });

  test("cannot add or move a member, forge or alter an invitation, or empty a team", async () => {
    const { teamId, members, invite } = await teamOf(shared, ["owner", "owner", "member"]);
    const [ann, bob, kim] = members;
    const other = await teamOf(shared, []);
    const elsewhere = { teamId: other.teamId, userId: ann.userId, role: "owner" };
    const [annElsewhere] = (await submitTx(shared, [op.put(member, elsewhere)])).docs;
    const eve = await person(shared);
    const id = (await invite(ann, eve.email)).split("/").at(-1);
    const expiresAt = new Date(Date.now() + 60_000);
    const valid = { teamId, senderId: ann.id, email: "new@example.com", role: "owner", expiresAt };
    expect(await allows(ann.ctx, (tx) => submitTx(tx, [op.put(invitation, valid)]))).toBe(true);

    for (const [who, change] of [
      [ann, op.put(team, { name: "No owner" })],
      [ann, op.put(member, { teamId, userId: eve.userId, role: "member" })],
      [ann, op.update(member, kim.id, { userId: eve.userId })],
      [ann, op.update(member, kim.id, { teamId: other.teamId })],
      [ann, op.put(invitation, { ...valid, senderId: bob.id })],
      [ann, op.put(invitation, { ...valid, senderId: annElsewhere.id })],
      [ann, op.put(invitation, { ...valid, email: kim.email })],
      [eve, op.put(member, { teamId, userId: eve.userId, role: "member" })],
      [eve, op.put(member, { id: kim.id, teamId, userId: eve.userId, role: "member" })],
      [eve, op.update(invitation, id, { role: "owner" })],
      [eve, op.update(team, teamId, { name: "Mine" })],
    ]) {
      await expect(submitTx(who.ctx, [change])).rejects.toMatchObject(forbidden);
    }
    const emptyIt = sql`delete from ${member} where ${member.teamId} = ${teamId}`;
    await expect(ann.ctx.db.run(emptyIt)).rejects.toMatchObject(forbidden);
    await expect(shared).toHaveDoc(member, { teamId }, { count: 3 });
  });
});

describe("at the same moment", () => {
  const remove = (who, whom) => who.post(`${whom.url}/remove`);
  const demote = (who, whom) => who.post(whom.url, { role: "admin" });

  test.each([
    ["both leave", (a, b) => [remove(a, a), remove(b, b)]],
    ["both step down", (a, b) => [demote(a, a), demote(b, b)]],
    ["each removes the other", (a, b) => [remove(a, b), remove(b, a)]],
    ["each demotes the other", (a, b) => [demote(a, b), demote(b, a)]],
    ["one leaves and removes the other", (a, b) => [remove(a, a), remove(a, b)]],
    [
      "each demotes the other with a bare write",
      (a, b) => [
        submitTx(a.ctx, [op.update(member, b.id, { role: "admin" })]),
        submitTx(b.ctx, [op.update(member, a.id, { role: "admin" })]),
      ],
    ],
  ])("of two owners, one is left where %s", async (_case, act) => {
    const { teamId, members } = await teamOf(shared, ["owner", "owner"]);
    await Promise.allSettled(act(...members));
    await expect(shared).toHaveDoc(member, { teamId, role: "owner" }, { count: 1 });
  });

  test("a change to a member who leaves, or to a team that is deleted, is a 404", async () => {
    const { path, members } = await teamOf(shared, ["owner", "member"]);
    const [ann, bob] = members;
    for (const race of [
      () => [remove(bob, bob), demote(ann, bob)],
      () => [ann.post(`${path}/delete`, { confirm: "Acme" }), ann.post(path, { name: "Acme" })],
    ]) {
      const [going, changing] = await Promise.all(race());
      expect(going.status).toBe(303);
      expect(changing.status).toBeOneOf([303, 404]);
    }
  });

  test("an invitation is accepted once", async () => {
    const { teamId, members, invite } = await teamOf(shared, ["owner"]);
    const bob = await person(shared);
    const link = await invite(members[0], bob.email);
    const answers = await Promise.all([1, 2, 3].map(() => bob.post(`${link}/accept`)));
    expect(answers.map(({ status }) => status).sort()).toEqual([303, 404, 404]);
    await expect(shared).toHaveDoc(member, { teamId, userId: bob.userId }, { count: 1 });
  });

  test("a double click makes one team, and sends one mail", async () => {
    const ann = await person(shared);
    const twice = (path, fields) =>
      Promise.all([1, 2].map(() => ann.post(path, { ...fields, _once: "a" })));
    await twice("/teams", { name: "Twice" });
    const made = await ann.ctx.db.select().from(team);
    expect(made).toHaveLength(1);
    await twice(`/teams/${made[0].id}/invitations`, { email: "twice@example.com" });
    expect(shared).toHaveSentMail({ to: "twice@example.com" }, { count: 1 });
  });
});

test("a ref that stops a removal or the team's deletion is explained", async () => {
  const { teamId, path, members } = await teamOf(shared, ["owner", "member"]);
  const [ann, bob] = members;
  await submitTx(shared, [op.put(duty, { teamId, who: bob.id })]);
  for (const answer of [
    await ann.post(`${bob.url}/remove`),
    await bob.post(`${bob.url}/remove`),
    await ann.post(`${path}/delete`, { confirm: "Acme" }),
  ]) {
    await expect(answer).toHaveStatus(409);
    await expect(answer).toShowText("still refers to");
  }
});

test("a team's name has something to see in it", async () => {
  const ann = await person(shared);
  for (const name of ["\u200b", "\u2060 \u3164", "\u0007"]) {
    await expect(ann.post("/teams", { name })).toHaveStatus(422);
  }
  for (const name of ["👩‍🚀", "東", "+"])
    await expect(ann.post("/teams", { name })).toHaveStatus(303);
});

test("the manual's rule for user keeps a visitor from taking an invited address", async () => {
  const { ctx, userId } = await person(shared);
  const change = (fields) => submitTx(ctx, [op.update(user, userId, fields)]);
  await change({ name: "Eve" });
  await expect(change({ email: "boss@example.com" })).rejects.toMatchObject(forbidden);
});

test("a team whose only owner is erased gets another", async () => {
  const { members } = await teamOf(shared, ["owner", "member", "member"]);
  await erase(shared, user, members[0].userId);
  await shared.settle();
  await expect(shared).toHaveDoc(member, { id: members[1].id, role: "owner" });
  await expect(shared).toHaveDoc(member, { id: members[2].id, role: "member" });
});

test("an old invitation neither changes a member's role nor lets them back in", async () => {
  const { teamId, members, invite } = await teamOf(shared, ["owner"]);
  const [ann] = members;
  const [bob, kim] = [await person(shared), await person(shared)];
  const replaced = await invite(ann, bob.email, "admin");
  const links = [await invite(ann, bob.email, "owner"), await invite(ann, kim.email)];
  await expect(bob.post(`${replaced}/accept`)).toHaveStatus(404);

  const join = ({ userId }) => op.put(member, { teamId, userId, role: "member" });
  const { docs } = await submitTx(shared, [join(bob), join(kim)]);
  // As after an import.
  await submitTx(shared, [op.update(user, kim.userId, { email: kim.email.toUpperCase() })]);
  await bob.post(`${links[0]}/accept`);
  await expect(shared).toHaveDoc(member, { userId: bob.userId, role: "member" });
  await ann.post(`/teams/${teamId}/members/${docs[1].id}/remove`);
  await expect(kim.post(`${links[1]}/accept`)).toHaveStatus(404);
});

test("an admin who was an owner cannot have their invitation of an owner accepted", async () => {
  const { path, members, invite } = await teamOf(shared, ["owner", "owner"]);
  const [ann, bob] = members;
  const eve = await person(shared);
  const link = await invite(bob, eve.email, "owner");
  await expect(ann.get(path)).toShowText("Invited as owner");
  await ann.post(bob.url, { role: "admin" });
  await expect(eve.post(`${link}/accept`)).toHaveStatus(404);
  await expect(ann.get(path)).toShowText("No longer valid");
});

test("addresses are shown to teammates only, and invitations to those who manage them", async () => {
  const { teamId, path, members, invite } = await teamOf(shared, ["owner", "member"]);
  const [ann, bob] = members;
  const eve = await person(shared);
  const link = await invite(ann, eve.email);
  await expect(bob.get(path)).toShowText(ann.email);
  await expect(bob.get(path)).not.toShowText(eve.email);
  await expect(bob.post(`${path}${link}/withdraw`)).toHaveStatus(404);
  await expect(eve.get(link)).not.toShowText(ann.email);
  await expect(eve.get("/teams")).toShowText("Join Acme");
  await expect(eve.get(path)).toHaveStatus(404);
  expect(await teammates(eve.ctx, teamId)).toEqual([]);
});

test("currentTeam sends someone whose only team is gone to /teams", async () => {
  const { teamId, path, members } = await teamOf(shared, ["owner", "member"]);
  const [ann, bob] = members;
  await bob.post(`${path}/switch`);
  await expect(bob.get("/current")).toHaveJson({ id: teamId });
  await ann.post(`${bob.url}/remove`);
  await expect(bob.get("/current")).toRedirectTo("/teams");
  await expect(bob.get("/teams/nonsense")).toHaveStatus(404);
});
