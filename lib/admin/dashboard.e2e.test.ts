import axe from "axe-core";
import { op, useServer, useTasks } from "bothy";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { launchChromium, newPage } from "../../scripts/tests/e2e/chromium.ts";
import { dashboard, note, reportOffsite, user } from "./admin.fixture.ts";

const chromium = await launchChromium();
afterAll(() => chromium.close());

async function open(options) {
  const site = await dashboard({ PORT: "0" }, [useTasks, useServer]);
  const { url } = site.app.server;
  const page = await newPage(chromium, { baseURL: url, ...options });
  await page
    .context()
    .addCookies([...site.boss.cookies].map(([name, value]) => ({ name, value, url })));
  onTestFinished(async () => {
    await page.context().close();
    expect(page.faults).toEqual([]);
  });
  return { ...site, page };
}

test.each([
  ["light", 1200],
  ["dark", 375],
])("each page passes axe and fits, in %s mode at %i px", async (colorScheme, width) => {
  const { app, page, write, sendMail } = await open({
    colorScheme,
    viewport: { width, height: 800 },
  });
  const [ann] = await write(op.put(user, { email: "ann@example.com", name: "Ann", pin: "1" }));
  await write(
    op.update(user, ann.id, { name: "Anne" }),
    op.put(note, { userId: ann.id, text: "long".repeat(200) }),
  );
  await sendMail("ann@example.com");
  await app.settle();
  reportOffsite(app, { copiedAt: 0, failure: { at: 0, message: "long".repeat(50) } });
  for (const path of [
    "",
    "/tasks",
    "/jobs",
    "/documents",
    "/documents/note",
    `/documents/user/${ann.id}`,
    "/log",
    "/live",
  ]) {
    await page.goto(`/admin${path}`);
    await page.waitForSelector("[data-live-status=open]");
    await page.evaluate(axe.source);
    const { violations } = await page.evaluate("axe.run()");
    const overflow = await page.evaluate(() => document.documentElement.scrollWidth - innerWidth);
    expect({ path, violations, overflow }).toEqual({ path, violations: [], overflow: 0 });
  }
});

test("the buttons work, and the pages follow without a reload until the viewer is off the list", async () => {
  const { app, page, state, write, sendMail } = await open();
  await page.goto("/admin/tasks");
  await page.getByRole("button", { name: "Run now" }).click();
  await page.getByText("done", { exact: true }).waitFor();
  expect(state.sweeps).toBe(1);

  await page.goto("/admin/jobs");
  await sendMail("ann@example.com");
  const retry = page.getByRole("button", { name: "Retry" });
  await retry.waitFor();
  state.mailIsDown = false;
  await retry.click();
  await page.getByRole("link", { name: "1 done in mail" }).waitFor();
  expect(state.sent).toEqual(["ann@example.com"]);

  await page.goto("/admin/log");
  await page.waitForSelector("[data-live-status=open]");
  await write(op.put(note, { text: "just written" }));
  await page.getByText("just written").waitFor();
  app.config.ADMIN_EMAILS = [];
  await write(op.put(note, { text: "too late" }));
  await page.waitForSelector("[data-live-status=ended]");
  expect(await page.getByText("too late").count()).toBe(0);
});
