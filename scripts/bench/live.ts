import { ok, strictEqual } from "node:assert";
import { setTimeout as sleep } from "node:timers/promises";
import { alternate, beside, type Finding, median, spread } from "./figures.ts";
import { pageTimes } from "./page-times.ts";
import { call, type Server } from "./server.ts";
import { serveApp, servePeer } from "./sides.ts";
import {
  type Client,
  checkAgainstPages,
  openViewers,
  shownBy,
  type Viewers,
  watchAsCrowd,
  watchChat,
} from "./viewers.ts";

/** A live view renders at most once in 25 ms. Each write is to come after a quiet spell. */
const quietMs = 60;

const newText = (): string => `Back by dark. ${crypto.randomUUID()}`;

/** From posting to the chat until so many viewers, or all, have had a message. */
async function timed(
  poster: Server,
  viewers: Viewers,
  body: unknown,
  count?: number,
): Promise<number> {
  await sleep(quietMs);
  const startedAt = performance.now();
  const shown = viewers.next(count).then(() => performance.now() - startedAt);
  return (await Promise.all([shown, call(poster, "/chat", body)]))[0];
}

/** Times messages to all of an app's viewers, beside `ws` broadcasting 1 KB to as many. */
async function besideBroadcast(poster: Server, followers: Viewers): Promise<Finding> {
  await using peer = await servePeer("ws");
  using listeners = await openViewers(followers.clients.length, async () => ({ visitor: peer }));

  async function commit(): Promise<number> {
    const text = newText();
    const ms = await timed(poster, followers, { text });
    for (const client of followers.clients) ok(shownBy(client).includes(text));
    return ms;
  }
  async function broadcast(): Promise<number> {
    const body = newText().padEnd(1022);
    const ms = await timed(peer, listeners, body);
    for (const { unread } of listeners.clients) strictEqual(String(unread.splice(0)), `"${body}"`);
    return ms;
  }

  const sides = [commit, broadcast] as [typeof commit, typeof broadcast];
  // Until the view is full.
  await alternate(20, sides, (side) => side());
  const [ours, theirs] = await alternate(31, sides, (side) => side());
  await checkAgainstPages(followers);
  return beside("ws", ours, theirs, "ms");
}

export async function live(): Promise<Finding> {
  await using app = await serveApp();
  using followers = await watchChat(app, 2000);
  return await besideBroadcast(app, followers);
}

const chatViewers = 1000;
const firstOf = ({ clients }: Viewers): Client => clients[0] as Client;

export async function livePersonal(path: "/crowd/chat" | "/crowd/greeting"): Promise<Finding> {
  await using app = await serveApp();
  using followers = await watchAsCrowd(app, chatViewers, path, 0);
  return await besideBroadcast(firstOf(followers).visitor, followers);
}

async function cpuMs(app: Server): Promise<number> {
  const { user, system } = await call<NodeJS.CpuUsage>(app, "/crowd/cpu");
  return (user + system) / 1000;
}

export async function liveOwn(): Promise<Finding> {
  const writesInRound = 20;
  await using crowded = await serveApp();
  await using quiet = await serveApp();
  using many = await watchAsCrowd(crowded, 1 + 5000, "/crowd/own?limit=20", 10);
  using few = await watchAsCrowd(quiet, 1 + 50, "/crowd/own?limit=20", 10);

  async function cpuForEachWrite(viewers: Viewers): Promise<number> {
    const owner = firstOf(viewers);
    const before = await cpuMs(owner.visitor);
    for (let count = 0; count < writesInRound; count++) {
      const text = newText();
      await timed(owner.visitor, viewers, { text }, 1);
      ok(shownBy(owner).includes(text));
    }
    return ((await cpuMs(owner.visitor)) - before) / writesInRound;
  }

  // Loading its pages has warmed up the crowded server, and this does the same for the other.
  for (let count = 0; count < 100; count++) await checkAgainstPages(few);
  const [ours, theirs] = await alternate(9, [many, few], cpuForEachWrite);
  for (const viewers of [many, few]) await checkAgainstPages(viewers);
  return beside("With 50 others", ours, theirs, "ms of CPU");
}

export async function liveBytes(): Promise<Finding> {
  await using app = await serveApp();
  using viewers = await watchAsCrowd(app, 1, "/crowd/own?limit=1000", 500);
  const owner = firstOf(viewers);
  const wholeBytes = Buffer.byteLength(shownBy(owner));
  await timed(owner.visitor, viewers, { text: newText() });
  const bytes = Buffer.concat(owner.unread).length;
  await checkAgainstPages(viewers);
  return { value: bytes, lines: [`The whole view is ${wholeBytes.toLocaleString("en")} bytes`] };
}

export async function liveFair(): Promise<Finding> {
  const seconds = 4;
  const gapMs = 1000 / 5;
  await using app = await serveApp();
  using followers = await watchAsCrowd(app, chatViewers, "/crowd/chat", 0);
  const { visitor } = firstOf(followers);
  for (let count = 0; count < 20; count++) await timed(visitor, followers, { text: newText() });

  const delays: number[] = [];
  let lateWrites = 0;
  /** Writes on the clock, for as long as the page is being timed. */
  async function keepWriting(until: Promise<unknown>): Promise<void> {
    const isOver = until.then(() => true);
    do {
      const startedAt = performance.now();
      const shown = followers.next().then(() => performance.now() - startedAt);
      const [ms] = await Promise.all([
        shown,
        call(visitor, "/chat", { text: newText() }),
        sleep(gapMs),
      ]);
      delays.push(ms);
      if (ms > gapMs) lateWrites++;
    } while (!(await Promise.race([isOver, sleep(0)])));
  }
  async function p95(isWriting: boolean): Promise<number> {
    const timing = pageTimes(app, "/sayings", seconds);
    const [times] = await Promise.all([timing, isWriting && keepWriting(timing)]);
    for (const client of followers.clients) shownBy(client);
    return times.sort((a, b) => a - b)[Math.floor(times.length * 0.95)] as number;
  }

  const [busy, idle] = await alternate(5, [true, false], p95);
  await checkAgainstPages(followers);
  const tooLate = `${lateWrites} of ${delays.length} writes were still being shown when the next was due`;
  ok(lateWrites <= delays.length / 10, tooLate);
  const lines = [
    `During the writes: ${spread(busy, "ms")}`,
    `Idle: ${spread(idle, "ms")}`,
    `Each write reached the last viewer in ${spread(delays, "ms")}`,
  ];
  return { value: median(busy) / median(idle), lines };
}
