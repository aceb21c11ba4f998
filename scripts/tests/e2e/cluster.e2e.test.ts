import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, onTestFailed, onTestFinished, test } from "vitest";
import { temporaryDatabase } from "../../../lib/db/engines/temporary.ts";
import { openSocket, ordersIn } from "../../../lib/realtime/realtime.fixture.ts";
import { newBrowser } from "../../../lib/test/browser.ts";
import { startPostgres } from "../postgres/server.ts";

const origin = "http://localhost";
const eventually = (read) => expect.poll(read, { timeout: 60_000 });

/**
 * Real processes in production mode on one database. `log` has the lines of all, each with its
 * `pid`.
 */
async function newCluster(serverUrl, settings = {}) {
  const root = mkdtempSync(join(tmpdir(), "bothy-cluster-"));
  const database = serverUrl
    ? await temporaryDatabase(serverUrl)
    : { url: join(root, "app.db"), drop() {} };
  const log = [];
  const started = [];
  onTestFailed(() =>
    console.log(log.filter((line) => !line.event && line.level !== "info").slice(-20)),
  );
  onTestFinished(async () => {
    await Promise.all(started.map((node) => node.kill("SIGKILL")));
    await database.drop();
    rmSync(root, { recursive: true });
  });
  const texts = (event, node) =>
    log
      .filter((line) => line.event === event && (!node || line.pid === node.pid))
      .map(({ text }) => text);

  async function start(ROLE) {
    const APP_SECRET = "0123456789abcdef".repeat(3);
    const env = {
      APP_ENV: "prod",
      APP_SECRET,
      BASE_URL: origin,
      PORT: "0",
      DATABASE_URL: database.url,
      ROLE,
      ...settings,
    };
    const loader = join(import.meta.dirname, "../../source-loader.js");
    const args = ["--import", loader, join(import.meta.dirname, "cluster-app.tsx"), root];
    const child = spawn(process.execPath, args, { env, stdio: ["ignore", "pipe", "inherit"] });
    const closed = once(child, "close");
    const kill = (signal) => {
      child.kill(signal);
      return closed;
    };
    const node = { pid: child.pid, alive: true, kill };
    child.on("exit", () => (node.alive = false));
    started.push(node);
    createInterface(child.stdout).on(
      "line",
      (line) => line.endsWith("}") && log.push(JSON.parse(line)),
    );
    await eventually(() => !node.alive || texts("up", node).length > 0).toBe(true);
    expect(node.alive).toBe(true);
    return Object.assign(node, { url: `http://127.0.0.1:${texts("up", node)[0]}` });
  }

  /**
   * One person's cookies, with each request sent to the process that is named, as a load balancer
   * might.
   */
  const browser = newBrowser(origin, (url, init) =>
    fetch(url, { ...init, redirect: "manual", signal: AbortSignal.timeout(30_000) }),
  );
  async function signIn(asked, finished) {
    await browser.post(`${asked.url}/auth/send`, { email: "ann@example.com" });
    const link = () => log.map(({ msg }) => /\/auth\/verify\/[\w.-]+/.exec(msg)?.[0]).find(Boolean);
    await eventually(link).toBeDefined();
    await browser.get(finished.url + link());
  }
  const write = async (web, text) => (await browser.post(`${web.url}/write`, { text })).ok;
  const letEnd = (text) => writeFileSync(join(root, text), "");

  /** A tab's live view and signals, as far as they have arrived. */
  async function watch(web) {
    const signals = await openSocket(`${web.url}/signals`, browser);
    const view = await openSocket(`${web.url}/_bothy/live`, browser);
    view.send(ordersIn(await (await browser.get(`${web.url}/app`)).text())[0]);
    await eventually(() => view.messages).not.toEqual([]);
    return {
      signals: () => signals.messages.flatMap((it) => it.signal ?? []),
      view: () => view.messages.at(-1).html,
    };
  }
  return { log, texts, start, browser, signIn, write, letEnd, watch };
}

const sorted = (list) => list.toSorted();
const lacking = (wanted, list) => [...new Set(wanted).difference(new Set(list))];

describe.each(["SQLite", "Postgres"])("several processes on %s", (engine) => {
  let postgres: Awaited<ReturnType<typeof startPostgres>> | undefined;
  beforeAll(async () => {
    if (engine === "Postgres") postgres = await startPostgres({ durable: true });
  });
  afterAll(() => postgres?.stop());

  test("share sign-ins, live views and signals, and do each piece of background work once", async () => {
    const { log, texts, start, browser, signIn, write, letEnd, watch } = await newCluster(
      postgres?.url,
    );
    letEnd("slow task");
    const nodes = await Promise.all(["web", "web", "worker", "worker"].map(start));
    const webs = nodes.slice(0, 2);

    await signIn(webs[0], webs[1]);
    for (const web of webs)
      expect(await (await browser.get(`${web.url}/app`)).text()).toContain("ann@example.com");

    const tabs = await Promise.all(webs.map(watch));
    const sent = Array.from({ length: 30 }, (_, n) => `text ${n}`);
    for (const [n, text] of sent.entries()) expect(await write(webs[n % 2], text)).toBe(true);
    for (const tab of tabs) {
      await eventually(tab.signals).toEqual(sent);
      await eventually(tab.view).toContain("text 29");
    }
    const ticks = texts("tick").length;
    await eventually(() => texts("tick").length).toBeGreaterThan(ticks + 3);
    await eventually(() =>
      lacking(sent, texts("job ended")).concat(lacking(sent, texts("durable ended"))),
    ).toEqual([]);

    expect(await Promise.all(nodes.map((node) => node.kill("SIGTERM")))).toEqual(
      Array(4).fill([0, null]),
    );
    expect(sorted(texts("job started"))).toEqual(sorted(sent));
    expect(sorted(texts("durable started"))).toEqual(sorted(sent));
    expect(texts("tick")).toEqual([...new Set(texts("tick"))]);
    for (const node of nodes) expect(texts("heard", node)).toEqual(sent);
    for (const web of webs)
      expect(["tick", "job started", "durable started"].flatMap((it) => texts(it, web))).toEqual(
        [],
      );
    expect(log.filter(({ level }) => level === "error")).toEqual([]);
  });

  test("take over the job, listener and task of a worker that is killed, and SIGTERM lets them end", async () => {
    const { texts, start, signIn, write, letEnd } = await newCluster(postgres?.url, {
      TAKEOVER_SECONDS: "4",
    });
    const [web, first] = await Promise.all(["web", "worker"].map(start));
    const all = (stage, node) =>
      ["job", "durable", "task"].flatMap((kind) => texts(`${kind} ${stage}`, node));
    const slow = ["slow text", "slow text", "slow task"];
    await signIn(web, web);
    await write(web, "slow text");
    await eventually(() => all("started", first)).toEqual(slow);

    // For longer than TAKEOVER_SECONDS, the second must leave alone what the first is still working
    // on.
    const second = await start("worker");
    await sleep(5000);
    expect(all("started", second)).toEqual([]);
    await first.kill("SIGKILL");
    await eventually(() => all("started", second)).toEqual(slow);

    const closed = second.kill("SIGTERM");
    await eventually(() => texts("stopping", second)).toHaveLength(1);
    await write(web, "too late");
    slow.forEach(letEnd);
    expect(await closed).toEqual([0, null]);
    expect(all("ended")).toEqual(slow);

    const third = await start("worker");
    await eventually(() => texts("job ended", third).concat(texts("durable ended", third))).toEqual(
      ["too late", "too late"],
    );
  });

  test("lose nothing that was acknowledged when each is killed under load, and the database too", async () => {
    const { texts, start, browser, signIn, write, letEnd, watch } = await newCluster(
      postgres?.url,
      {
        TAKEOVER_SECONDS: "2",
      },
    );
    letEnd("slow task");
    const roles = ["web", "web", "worker"];
    const nodes = await Promise.all(roles.map(start));
    await signIn(nodes[0], nodes[1]);

    const acknowledged = [];
    let until = Date.now() + 200_000;
    onTestFinished(() => {
      until = 0;
    });
    const writers = [0, 1, 2, 3].map(async (writer) => {
      for (let n = 0; Date.now() < until; n++) {
        const web = nodes[writer % 2];
        const text = `${writer}-${n}`;
        if (web.alive && (await write(web, text).catch(() => false))) acknowledged.push(text);
        await sleep(20);
      }
    });
    const moreWrites = () => {
      const before = acknowledged.length;
      return eventually(
        () => new Set(acknowledged.slice(before + 20).map((text) => text[0])).size,
      ).toBe(4);
    };

    for (const [index, role] of roles.entries()) {
      await moreWrites();
      await nodes[index].kill("SIGKILL");
      nodes[index] = await start(role);
    }
    const tabs = await Promise.all(nodes.slice(0, 2).map(watch));
    await moreWrites();
    if (postgres) {
      await postgres.halt();
      await sleep(3000);
      await postgres.resume();
      await moreWrites();
    }
    until = 0;
    await Promise.all(writers);

    expect(await write(nodes[0], "last")).toBe(true);
    for (const tab of tabs) {
      await eventually(tab.signals).toContain("last");
      await eventually(tab.view).toContain("last");
    }
    const stored = await (await browser.get(`${nodes[1].url}/texts`)).json();
    expect(lacking(acknowledged, stored)).toEqual([]);
    expect(stored).toHaveLength(new Set(stored).size);
    for (const event of ["job ended", "durable ended"]) {
      await eventually(() => lacking(stored, texts(event))).toEqual([]);
      expect(lacking(texts(event), stored)).toEqual([]);
    }
    const ticks = texts("tick").length;
    await eventually(() => texts("tick").length).toBeGreaterThan(ticks);
    expect(texts("tick")).toEqual([...new Set(texts("tick"))]);
    expect(await Promise.all(nodes.map((node) => node.kill("SIGTERM")))).toEqual(
      Array(3).fill([0, null]),
    );
  });
});
