import { expect, test, vi } from "vitest";
import { smtpServer } from "../lib/outbound/stand-in.fixture.ts";
import { invitation } from "./teams/src/schema.ts";
import { start, teamOf } from "./teams.fixture.ts";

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
