import { expect, onTestFinished, test } from "vitest";
import { launchChromium, newPage } from "../../scripts/tests/e2e/chromium.ts";
import { freePort } from "../../scripts/tests/e2e/project.ts";
import { redirect } from "../web/response/handler-results.ts";
import { get, post } from "../web/routing/route-builders.ts";
import { startApp } from "./auth.fixture.ts";
import { OnceField, submitOnce } from "./once.tsx";

test("after Back, the same values are written again, on a page with no script", async () => {
  const wrote = [];
  const routes = [
    get("/", () => (
      <form method="post">
        <OnceField />
        <button type="submit">Send</button>
      </form>
    )),
    post("/", async (ctx) => {
      wrote.push(await submitOnce(ctx, []));
      return redirect("/done");
    }),
    get("/done", () => <p>Done</p>),
  ];
  const PORT = String(await freePort());
  await startApp({ features: [{ routes }], env: { PORT } });
  const browser = await launchChromium({ backForwardCache: true });
  onTestFinished(() => browser.close());
  const page = await newPage(browser);
  await page.goto(`http://localhost:${PORT}/`);

  // Playwright loses track of a page that comes from the cache.
  const devTools = await page.context().newCDPSession(page);
  const run = async (expression) =>
    (await devTools.send("Runtime.evaluate", { expression })).result.value;
  const shows = (text) =>
    expect.poll(() => run("document.body.innerText"), { timeout: 20_000 }).toBe(text);
  for (let round = 0; round < 3; round++) {
    await run("document.querySelector('button').click()");
    await shows("Done");
    await run("history.back()");
    await shows("Send");
  }
  expect(wrote).toEqual([true, true, true]);
});
