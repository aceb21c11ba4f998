import { once } from "node:events";
import { Agent, get } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import type { Server } from "./server.ts";

// Times a page as one visitor meets it. That runs in a thread of its own, so that no answer waits
// behind the messages that the benchmark's viewers are reading.

interface PageOrder {
  url: string;
  cookie: string;
  seconds: number;
}

/** Shares no factor with the time between writes, so requests meet every part of a round. */
const gapMs = 13;
const warmUps = 50;

async function measure({ url, cookie, seconds }: PageOrder): Promise<number[]> {
  const agent = new Agent({ keepAlive: true });
  async function timeOne(): Promise<number> {
    const startedAt = performance.now();
    const [response] = await once(get(url, { agent, headers: { cookie } }), "response");
    const body = await text(response);
    if (response.statusCode !== 200) throw new Error(`${url} gave ${response.statusCode}: ${body}`);
    return performance.now() - startedAt;
  }

  for (let count = 0; count < warmUps; count++) await timeOne();
  // A request does not wait for the one before, or a long stall would be counted only once.
  const times: Promise<number>[] = [];
  const endsAt = performance.now() + seconds * 1000;
  while (performance.now() < endsAt) {
    times.push(timeOne());
    await sleep(gapMs);
  }
  return Promise.all(times).finally(() => agent.destroy());
}

/** How long each request took, in ms. */
export async function pageTimes(app: Server, path: string, seconds: number): Promise<number[]> {
  const order: PageOrder = { url: app.url + path, cookie: app.cookie, seconds };
  const [times] = await once(new Worker(import.meta.filename, { workerData: order }), "message");
  return times;
}

if (!isMainThread) parentPort?.postMessage(await measure(workerData));
