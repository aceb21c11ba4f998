import { setTimeout as sleep } from "node:timers/promises";
import { type Finding, median, rounded } from "./figures.ts";
import { type Exchange, load } from "./load.ts";
import { quote, sayingsPage } from "./requests.ts";
import { serveApp, serveTemplate } from "./sides.ts";
import { serveTemplateDev } from "./startup.ts";
import { watchChat } from "./viewers.ts";

const idleMs = 15_000;

export async function idleMemory(): Promise<Finding> {
  await using template = await serveTemplate();
  const fresh = template.megabytes();
  await sleep(idleMs);
  return { value: template.megabytes(), lines: [`${rounded(fresh)} MB at the first response`] };
}

export async function socketMemory(): Promise<Finding> {
  const sockets = 10_000;
  await using app = await serveApp();
  const before = app.megabytes();
  using _viewers = await watchChat(app, sockets);
  await sleep(idleMs);
  const after = app.megabytes();
  const line = `${rounded(before)} MB, then ${rounded(after)} MB with ${rounded(sockets)} viewers of a live view`;
  return { value: ((after - before) * 1024) / sockets, lines: [line] };
}

/**
 * Compares the last fifth of some samples with the second, by when the heap has grown to suit the
 * work.
 */
function levelness(samples: number[], label: string): Finding {
  const size = samples.length / 5;
  const fifths = Array.from({ length: 5 }, (_, fifth) =>
    median(samples.slice(fifth * size, (fifth + 1) * size)),
  );
  const value = (fifths[4] as number) / (fifths[1] as number);
  return { value, lines: [`${label}: ${fifths.map(rounded).join(", ")} MB`] };
}

const chatMessage: Exchange = {
  path: "/chat",
  body: { text: "Kettle's on." },
  status: 204,
  answer: "",
};

export async function loadMemory(): Promise<Finding> {
  await using app = await serveApp();
  const samples: number[] = [];
  const seconds = 10;
  let requests = 0;
  while (samples.length * seconds < 300) {
    using _viewers = await watchChat(app, 100);
    const loads = await Promise.all(
      [sayingsPage, quote, chatMessage].map((work) => load(app, work, seconds, 16)),
    );
    for (const { perSecond } of loads) requests += perSecond * seconds;
    samples.push(app.megabytes());
  }
  return levelness(samples, `By minute, over ${rounded(requests)} requests`);
}

export async function reloadMemory(): Promise<Finding> {
  await using dev = await serveTemplateDev();
  const samples: number[] = [];
  while (samples.length < 200) {
    await sleep(100).then(dev.save);
    samples.push(dev.megabytes());
  }
  return levelness(samples, "By 40 reloads");
}
