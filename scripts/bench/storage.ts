import { strictEqual } from "node:assert";
import { alternate, beside, type Finding, median, spread } from "./figures.ts";
import { call, type Server } from "./server.ts";
import { serveApp, serveHono } from "./sides.ts";

const rounds = 7;

export interface Repeated {
  done: number;
  perSecond: number;
}

/**
 * Has the server write for a second, with no HTTP between writes, and checks that each write is
 * there.
 */
export async function writeRate(
  server: Server,
  writers: number,
  path = "/messages",
): Promise<number> {
  const stored = async (): Promise<number> =>
    (await call<{ stored: number }>(server, "/messages")).stored;
  const before = await stored();
  const { done, perSecond } = await call<Repeated>(server, path, { writers, seconds: 1 });
  strictEqual((await stored()) - before, done);
  return perSecond;
}

export async function write(writers: number): Promise<Finding> {
  await using app = await serveApp();
  await using peer = await serveHono();
  const [ours, theirs] = await alternate(rounds, [app, peer], (server) =>
    writeRate(server, writers),
  );
  return beside("Drizzle", ours, theirs, "a second");
}

/** `write` beside the most that SQLite itself can do with as many rows to a commit. */
export async function writeLimit(): Promise<Finding> {
  await using app = await serveApp();
  await using peer = await serveHono();
  const [ours, theirs] = await alternate(rounds, [app, peer], (server) =>
    writeRate(server, 64, server === app ? "/messages" : "/messages/prepared"),
  );
  return beside("Prepared inserts", ours, theirs, "a second");
}

export async function jobs(): Promise<Finding> {
  await using app = await serveApp();
  const batch = 5000;
  const [perSecond] = await alternate(5, [app], async () => {
    const startedAt = performance.now();
    await call(app, "/errands", { jobs: batch });
    return (batch * 1000) / (performance.now() - startedAt);
  });
  return {
    value: median(perSecond),
    lines: [`Enqueued and run: ${spread(perSecond, "a second")}`],
  };
}
