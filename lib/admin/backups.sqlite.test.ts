import { expect, test } from "vitest";
import { dashboard, reportOffsite } from "./admin.fixture.ts";

test("the overview shows the newest off-site copy's age and the weekly check", async () => {
  const { app, boss } = await dashboard();
  const overview = async () => (await boss.get("/admin")).text();
  expect(await overview()).toContain("not set up");

  const ago = (minutes) => Date.now() - minutes * 60_000;
  reportOffsite(app, { copiedAt: ago(4), check: { at: ago(120) } });
  expect(await overview()).toMatch(/up to date.*Newest copy: 4 min ago.*check: passed 2 h ago/s);

  const fault = "<b>rest:https://me:hunter2@host/</b>";
  reportOffsite(app, { copiedAt: ago(40), check: { at: ago(120), fault } });
  const page = await overview();
  expect(page).toMatch(/>overdue<.*Newest copy: 40 min ago.*check: FAILED 2 h ago.*&lt;b&gt;/s);
  expect(page).not.toContain("hunter2");
});
