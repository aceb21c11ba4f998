import { expect, test, vi } from "vitest";
import { smtpServer } from "../lib/outbound/stand-in.fixture.ts";
import { invitation } from "./teams/src/schema.ts";
import { person, start, teamOf } from "./teams.fixture.ts";

test("a mail that the server refuses is reported and logged, and leaves no invitation", async () => {
  const { url, received } = await smtpServer();
  await using app = await start({
    SMTP_URL: url,
    MAIL_FROM: "app@example.com",
    LOG_LEVEL: "silent",
  });
  const { path, members, invite } = await teamOf(app, ["owner"], "A\r\nBcc: e@example.com");
  const logged = vi.spyOn(app.log, "error");
  const answer = await members[0].post(`${path}/invitations`, { email: "gone@example.com" });
  await expect(answer).toHaveStatus(503);
  await expect(answer).toShowText("The mail could not be sent");
  expect(logged.mock.calls).toMatchObject([
    [{ err: { code: "E_MAIL_FAILED" } }, expect.any(String)],
  ]);
  await expect(app).not.toHaveDoc(invitation);

  await invite(members[0], "bob@example.com");
  const { to, source } = received.find(({ source }) => source.includes("Join"));
  expect(to).toEqual(["bob@example.com"]);
  expect(source.split("\r\n\r\n")[0]).not.toMatch(/^Bcc:/m);
});

test("neither one user nor many at one client can send mail without end", async () => {
  await using app = await start();
  const { path, members } = await teamOf(app, ["owner", "owner", "owner"]);
  const send = (who, index) => who.post(`${path}/invitations`, { email: `n${index}@example.com` });
  for (const who of members.slice(0, 2)) {
    for (let index = 0; index < 50; index++) await expect(send(who, index)).toHaveStatus(303);
    await expect(send(who, 50)).toHaveStatus(429);
  }
  await expect(send(members[2], 50)).toHaveStatus(429);
  expect(app).toHaveSentMail({ subject: "Join" }, { count: 100 });
});

test("someone with no account signs in, in another browser too, and arrives at the invitation", async () => {
  await using app = await start();
  const { teamId, members, invite } = await teamOf(app, ["owner"]);
  const link = await invite(members[0], " New@Bücher.example ");
  const email = "new@xn--bcher-kva.example";
  expect(app).toHaveSentMail({ to: email });

  const asking = app.browser();
  await asking.get(link);
  await asking.post("/auth/send", { email });
  const [verify] = app.mail.findLast(({ to }) => to === email).text.match(/\/auth\/verify\/\S+/);
  const reading = app.browser();
  await expect(reading.post(verify, { email })).toRedirectTo(link);
  await reading.post(`${link}/accept`);
  await expect(reading.get("/current")).toHaveJson({ id: teamId });
});

test("what cannot sign in, or is in the team already, is not invited", async () => {
  await using app = await start();
  const { teamId, path, members } = await teamOf(app, ["owner"]);
  const [ann] = members;
  for (const email of [
    "",
    "a@localhost",
    "a@10.0.0.1",
    "a@x.c0m",
    "a@x.c-m",
    "a..b@example.com",
    "a@example.com, b@example.com",
    "Ann <a@example.com>",
    "a@example.com\r\nBcc: b@example.com",
    "a@example.com/x",
    "=?utf-8?q?b?=@example.com",
    ann.email.toUpperCase(),
  ]) {
    expect([email, (await ann.post(`${path}/invitations`, { email })).status]).toEqual([
      email,
      422,
    ]);
  }
  await expect(app).not.toHaveDoc(invitation, { teamId });
});

test("a team's name stays text in the mail and on the pages", async () => {
  await using app = await start();
  const name = '<img src=x>"\r\nBcc: e@example.com';
  const { path, members, invite } = await teamOf(app, ["owner"], name);
  const bob = await person(app);
  const link = await invite(members[0], bob.email);
  const { subject, html } = app.mail.findLast(({ subject }) => subject.startsWith("Join"));
  expect(subject).toContain('<img src=x>" Bcc: e@example.com');
  const pages = [members[0].get(path), members[0].get("/teams"), bob.get(link)];
  for (const text of [
    html,
    ...(await Promise.all(pages.map(async (page) => (await page).text()))),
  ]) {
    expect(text).toContain("&lt;img src=x&gt;");
    expect(text).not.toContain("<img src=x");
  }
});
