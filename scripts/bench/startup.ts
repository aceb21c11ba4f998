import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { alternate, beside, type Finding } from "./figures.ts";
import { type Server, serve, untilShown } from "./server.ts";
import { peersFolder, servePeer, serveTemplate, templateFolder } from "./sides.ts";

/** On the home page of the template, and of the Hono stack. */
const heading = "Come on in";

/** A dev server, and a way to change its home page. */
export interface Dev extends Server {
  /** Saves a new heading, and gives the milliseconds until it is served. */
  save(): Promise<number>;
}

async function serveDev(folder: string, file: string, command: string[]): Promise<Dev> {
  const server = await serve(folder, command, { shows: heading });
  const path = join(folder, file);
  const source = readFileSync(path, "utf8");
  async function save(): Promise<number> {
    const changed = `${heading} ${crypto.randomUUID()}`;
    const startedAt = performance.now();
    writeFileSync(path, source.replace(heading, changed));
    await untilShown(server.url, changed);
    return performance.now() - startedAt;
  }
  async function stop(): Promise<void> {
    await server[Symbol.asyncDispose]();
    writeFileSync(path, source);
  }
  return { ...server, save, [Symbol.asyncDispose]: stop };
}

export const serveTemplateDev = (): Promise<Dev> =>
  serveDev(templateFolder(), "src/feat/home.tsx", ["node", "task.js", "dev"]);

/**
 * What a save sets off besides the reload, such as the stylesheet's build, must not fall into the
 * next round.
 */
const settleMs = 1500;

export async function reload(): Promise<Finding> {
  await using app = await serveTemplateDev();
  await using peer = await serveDev(peersFolder(), "hono.jsx", [
    "node_modules/.bin/tsx",
    "watch",
    "hono.jsx",
  ]);
  const [ours, theirs] = await alternate(7, [app, peer], (dev) => sleep(settleMs).then(dev.save));
  return beside("tsx watch", ours, theirs, "ms");
}

export async function start(): Promise<Finding> {
  // Each side keeps its database, so that only the round that warms up makes tables.
  const template = () =>
    serveTemplate({ shows: heading, database: join(templateFolder(), "kept.db") });
  const hono = () =>
    servePeer("hono", { shows: heading, database: join(peersFolder(), "kept.db") });
  const [ours, theirs] = await alternate(9, [template, hono], async (side) => {
    await using server = await side();
    return server.startMs;
  });
  return beside("Hono stack", ours, theirs, "ms");
}
