import { admin, emailAuth, lookup, op, rule, submitTx, withCtx } from "bothy";
import { expect, test } from "vitest";
import { linkAndCode, site, startApp, user, who } from "./auth.fixture.ts";

const refuseAll = { rules: [rule(user, {})] };

test("signing in, and its hooks, are unrestricted, but its pages are not", async () => {
  const seen: unknown[] = [];
  const note = async (ctx, email) => void seen.push((await lookup(ctx, user, { email }))?.foo);
  const auth = emailAuth({
    createUser: (ctx, email) =>
      ctx.db.insert(user).values({ email, foo: "x", joinedAt: new Date() }),
    checkAddress: note,
    mail: (ctx, { email, link, code }) =>
      note(ctx, email).then(() => ({ subject: "Hello", text: `${link}\n${code}` })),
    pages: { sent: () => withCtx(async (ctx) => <p>{await ctx.db.$count(user)} users</p>) },
  });
  const app = await startApp({ features: [auth, site, refuseAll] });

  const first = await app.ask("a@example.com");
  await first.browser.post("/auth/code", { code: first.code });
  expect(await who(first.browser)).toBe("a@example.com");

  const second = await app.ask("a@example.com");
  expect(await (await second.browser.get("/auth/sent/")).text()).toContain("0 users");
  await second.browser.get(linkAndCode(app.mail[1].text).link);
  expect(await who(second.browser)).toBe("a@example.com");
  expect(await app.rows("user")).toHaveLength(1);
  expect(seen).toEqual([undefined, undefined, "x", "x"]);

  await second.browser.post("/auth/signout", { everywhere: true });
  expect(await who(first.browser)).toBe(null);
});

test("the dashboard shows what the rules hide, to admins alone", async () => {
  const env = { ADMIN_EMAILS: "boss@example.com" };
  const app = await startApp({ features: [emailAuth(), admin, refuseAll], env });
  const boss = await app.signIn("boss@example.com");
  const member = await app.signIn("member@example.com");
  const { id } = await lookup(app, user, { email: "member@example.com" });
  await submitTx(app, [op.update(user, id, { foo: "hidden words" })]);

  const paths = [
    "documents/user",
    `documents/user/${id}`,
    "documents/user?find=member@example.com",
  ];
  for (const path of [...paths, "log"]) {
    const page = await boss.get(`/admin/${path}`, { redirect: "follow" });
    expect(await page.text(), path).toContain("hidden words");
    expect((await member.get(`/admin/${path}`)).status).toBe(403);
  }
});
