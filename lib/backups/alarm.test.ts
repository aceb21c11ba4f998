import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { onPostgres } from "../db/db.fixture.ts";
import { temporaryDatabase } from "../db/engines/temporary.ts";
import { useDb } from "../db/use-db.ts";
import { mailProviders } from "../outbound/mail/providers/list.ts";
import { startSystem, useConfig } from "../start.ts";
import { stopSystem } from "../system/lifecycle.ts";
import { alarmOf } from "./alarm.ts";
import { writeReport } from "./report.ts";

const ago = (minutes) => Date.now() - minutes * 60_000;
const copied = (minutes, more = {}) => ({
  startedAt: ago(600),
  intervalMs: 300_000,
  copiedAt: ago(minutes),
  ...more,
});

/** One database, a mail provider that can refuse, and processes on machines of their own. */
async function site() {
  const { url, drop } = await temporaryDatabase();
  const folder = mkdtempSync(join(tmpdir(), "bothy-alarm-"));
  const started = [];
  const provider = { refused: [], mails: [] };
  const send = vi.spyOn(mailProviders.resend, "send").mockImplementation(async (_, mail) => {
    const [{ email }] = mail.to;
    if (provider.refused.includes(email)) throw new Error("Try later");
    provider.mails.push({ ...mail, line: `${email} ${mail.subject}` });
  });
  onTestFinished(async () => {
    vi.useRealTimers();
    await Promise.all(started.map(stopSystem));
    send.mockRestore();
    await drop();
    rmSync(folder, { recursive: true });
  });

  async function start(path = "one/releases/1", env = {}) {
    const root = join(folder, path);
    mkdirSync(root, { recursive: true });
    const app = {
      root,
      features: [],
      env: {
        APP_ENV: "prod",
        APP_SECRET: "0123456789abcdef".repeat(3),
        BASE_URL: "https://shop.example",
        LOG_LEVEL: "silent",
        DATABASE_URL: url,
        RESEND_API_KEY: "a-key",
        MAIL_FROM: "app@shop.example",
        ADMIN_EMAILS: "ann@example.com",
        RESTIC_REPOSITORY: "/mnt/copies",
        ...env,
      },
    };
    const sys = await startSystem(app, [useConfig, useDb]);
    started.push(sys);
    return { sys, look: alarmOf(sys), report: (report) => writeReport(sys.paths, report) };
  }
  const newMails = () => provider.mails.splice(0).map(({ line }) => line);
  return { start, provider, newMails };
}

const overdue = "ann@example.com Off-site backup overdue: shop.example";
const recovered = "ann@example.com Off-site backup recovered: shop.example";

test("one mail says overdue and one recovered, whichever processes and machines look", async () => {
  const { start, newMails } = await site();
  const [blue, green, other] = [await start(), await start(), await start("two/releases/1")];
  const allLook = () => Promise.all([blue, green, other].map(({ look }) => look()));

  // The second machine's own copier has stopped, but the first copies the data that they share.
  other.report(copied(60));
  blue.report(copied(1));
  await blue.look();
  await allLook();
  expect(newMails()).toEqual([]);

  vi.useFakeTimers({ toFake: ["Date"], now: ago(-20), shouldAdvanceTime: true });
  await allLook();
  await allLook();
  await stopSystem(green.sys);
  Object.assign(green, await start());
  await green.look();
  expect(newMails()).toEqual([overdue]);

  // A new repository is no recovery until it has a copy.
  blue.report({ startedAt: ago(0), intervalMs: 300_000 });
  await allLook();
  expect(newMails()).toEqual([]);

  blue.report(copied(0));
  await blue.look();
  await allLook();
  expect(newMails()).toEqual([recovered]);
});

// The rest do not depend on the engine.
const once = test.skipIf(onPostgres);

once("a mail that is refused is sent later, and only to whom it has not reached", async () => {
  const { start, provider, newMails } = await site();
  const ADMIN_EMAILS = "bob@example.com, ann@example.com, Ann@Example.com";
  const { look, report } = await start(undefined, { ADMIN_EMAILS });
  report(copied(20, { failure: { at: ago(1), message: "The bucket is gone" } }));
  provider.refused = ["bob@example.com"];
  await look();
  await look();
  expect(provider.mails[0].text).toMatch(/Newest copy: 20 min ago.*The bucket is gone/s);
  expect(newMails()).toEqual([overdue]);
  provider.refused = [];
  await look();
  await look();
  expect(newMails()).toEqual([overdue.replace("ann", "bob")]);
});

once("a weekly check that fails is mailed once, and again after a week or a pass", async () => {
  const { start, newMails } = await site();
  const { look, report } = await start();
  const counts = [];
  for (const [day, fault] of [
    [0],
    [1, "bad"],
    [1, "bad"],
    [2, "bad"],
    [8, "bad"],
    [9],
    [10, "bad"],
  ]) {
    report(copied(0, { check: { at: Date.UTC(2020, 0, 1 + day), fault } }));
    await look();
    counts.push(newMails().filter((line) => line.includes("failed its weekly check")).length);
  }
  expect(counts).toEqual([0, 1, 0, 0, 1, 0, 1]);
});

once("with no feature listed, a server mails by itself of a copier that never ran", async () => {
  const { start, provider, newMails } = await site();
  const timers = vi.spyOn(globalThis, "setInterval");
  onTestFinished(() => timers.mockRestore());
  const { sys, look, report } = await start();
  const [tick] = timers.mock.calls.at(-1);
  await look();
  expect(newMails()).toEqual([]);

  vi.useFakeTimers({ toFake: ["Date"], now: ago(-16), shouldAdvanceTime: true });
  const metrics = () => sys.metrics.registry.metrics();
  expect(await metrics()).toMatch(/age_seconds \+Inf.*backup_overdue 1/s);
  tick();
  await expect.poll(() => provider.mails, { interval: 5 }).toHaveLength(1);
  expect(provider.mails[0].text).toContain("has never run");
  report(copied(2));
  expect(await metrics()).toMatch(/age_seconds 12\d.*backup_overdue 0/s);
});

once("nothing watches where no repository is named, or off the server", async () => {
  const { start } = await site();
  for (const { sys } of [
    await start(undefined, { RESTIC_REPOSITORY: "" }),
    await start("laptop"),
  ]) {
    expect(await sys.metrics.registry.metrics()).not.toContain("offsite");
  }
});
