import { fork } from "node:child_process";
import { once } from "node:events";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { launchChromium, newPage } from "../../scripts/tests/e2e/chromium.ts";
import { startPostgres } from "../../scripts/tests/postgres/server.ts";
import { seededRandom } from "../../scripts/tests/soak/random.ts";
import { temporaryDatabase } from "../db/engines/temporary.ts";
import { emails, teamIds, viewCount } from "./many-views.fixture.tsx";
import { openSocket, ordersIn } from "./realtime.fixture.ts";

const [chromium, postgres] = await Promise.all([launchChromium(), startPostgres()]);
afterAll(() => Promise.all([chromium.close(), postgres.stop()]));

/** Gives a function that starts one more process on a fresh database. */
async function cluster(serverUrl, program = "process.fixture.tsx") {
  const database = await temporaryDatabase(serverUrl);
  const stops = [];
  onTestFinished(async () => {
    await Promise.all(stops.map((stop) => stop("SIGKILL")));
    await database.drop();
  });
  return async (settings) => {
    const env = {
      APP_ENV: "test",
      APP_SECRET: "s".repeat(40),
      DATABASE_URL: database.url,
      PORT: "0",
      ...settings,
    };
    const execArgv = ["--import", "./scripts/source-loader.js"];
    const child = fork(`${import.meta.dirname}/${program}`, {
      env: { LOG_LEVEL: "silent", ...env },
      execArgv,
    });
    const exited = once(child, "exit");
    const stop = (signal) => Promise.all([exited, child.kill(signal)]);
    stops.push(stop);
    const answer = () =>
      Promise.race([once(child, "message"), exited.then(() => expect.unreachable("It has ended"))]);
    const [server] = await answer();
    return { ...server, stop, say: (text) => Promise.all([answer(), child.send(text)]) };
  };
}

async function openTab(url) {
  const page = await newPage(chromium);
  onTestFinished(() => page.context().close());
  await page.goto(url);
  await page.waitForSelector("[data-live-status=open]", { state: "attached" });
  return {
    page,
    shows: (...texts) => expect.poll(() => page.locator("li").allTextContents()).toEqual(texts),
  };
}

describe.each([
  ["SQLite", ""],
  ["Postgres", postgres.url],
])("on %s", (_, serverUrl) => {
  test("any process's write and signal reach sockets on every other, whichever served the page", async () => {
    const start = await cluster(serverUrl);
    const first = await start();
    const [second, worker] = await Promise.all([start(), start({ ROLE: "worker" })]);
    const [order] = ordersIn(await (await fetch(first.url)).text());
    const views = await Promise.all(
      [first, second].map(({ url }) => openSocket(`${url}/_bothy/live`)),
    );
    const signals = await Promise.all(
      [first, second].map(({ url }) => openSocket(`${url}/signals`)),
    );
    for (const view of views) view.send(order);
    await first.say("a");
    await second.say("b");
    await worker.say("c");
    for (const { messages } of views) {
      await expect
        .poll(() => messages.at(-1)?.html)
        .toBe("<ul><li>a</li><li>b</li><li>c</li></ul>");
    }
    for (const { messages } of signals)
      await expect.poll(() => messages.map((it) => it.signal).join()).toBe("a,b,c");
  });

  test("after each random commit by either process, every tab shows what a fresh page does", async () => {
    const start = await cluster(serverUrl, "many-views-process.fixture.ts");
    const processes = [await start(), await start()];
    const { pick } = seededRandom("tabs");
    const frames = [];
    const tabs = [];
    for (const [index, email] of [...emails, emails[0], undefined].entries()) {
      const { url, say } = processes[index % 2];
      const [[cookies]] = await say({ email });
      const page = await newPage(chromium);
      onTestFinished(() => page.context().close());
      await page.context().addCookies(cookies.map(([name, value]) => ({ name, value, url })));
      page.on("websocket", (socket) =>
        socket.on("framereceived", ({ payload }) => frames.push(JSON.parse(payload))),
      );
      await page.goto(`${url}/${pick(teamIds)}`);
      tabs.push(page);
    }

    /** The views in the page, or in some HTML, without the attributes that differ between loads. */
    const viewsOf = (page, html) =>
      page.evaluate((html) => {
        const root = html ? new DOMParser().parseFromString(html, "text/html") : document;
        const views = [...root.querySelectorAll("[data-live]")];
        return views.map((view) => view.outerHTML.replace(/ data-live[\w-]*="[^"]*"/g, ""));
      }, html);

    for (let round = 0; round < 40; round++) {
      await pick(processes).say({ seed: `write ${round}` });
      for (const page of tabs) {
        const fresh = await viewsOf(page, await (await page.request.get(page.url())).text());
        expect(fresh).toHaveLength(viewCount);
        await expect.poll(() => viewsOf(page), { interval: 10 }).toEqual(fresh);
      }
    }
    expect(frames.filter(({ patch }) => patch).length).toBeGreaterThan(100);
    expect(tabs.flatMap((page) => page.faults)).toEqual([]);
  });

  test("a tab that was cut off by a restart reconnects, and shows what was written meanwhile once", async () => {
    const start = await cluster(serverUrl);
    let web = await start();
    const worker = await start({ ROLE: "worker" });
    const { page, shows } = await openTab(web.url);
    await page.evaluate(() => Object.assign(window, { sameLoad: true }));
    const written = [];
    for (const signal of ["SIGTERM", "SIGKILL"]) {
      await web.stop(signal);
      await page.waitForSelector("[data-live-status=reconnecting]", { state: "attached" });
      await worker.say(signal);
      written.push(signal);
      web = await start({ PORT: String(web.port) });
      await shows(...written);
    }
    await web.say("after");
    await shows(...written, "after");
    expect([await page.evaluate("sameLoad"), page.faults]).toEqual([true, []]);
  });
});

test("a view goes on after Postgres has restarted", async () => {
  const start = await cluster(postgres.url);
  const web = await start();
  const { shows } = await openTab(web.url);
  await postgres.restart();
  await (await start({ ROLE: "worker" })).say("back");
  await shows("back");
});
