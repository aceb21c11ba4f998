import { strictEqual } from "node:assert";
import { startPostgres } from "../tests/postgres/server.ts";
import { alternate, beside, type Finding, median, rounded, spread } from "./figures.ts";
import { load } from "./load.ts";
import { p99, rates, sayingsPage } from "./requests.ts";
import { call, type Server } from "./server.ts";
import { serveApp, serveHono } from "./sides.ts";

const rounds = 7;

interface Repeated {
  done: number;
  perSecond: number;
}

/**
 * Has the server write for a second, with no HTTP between writes, and checks that each write is
 * there.
 */
async function writeRate(server: Server, writers: number): Promise<number> {
  const stored = async (): Promise<number> =>
    (await call<{ stored: number }>(server, "/messages")).stored;
  const before = await stored();
  const { done, perSecond } = await call<Repeated>(server, "/messages", { writers, seconds: 1 });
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

export async function growth(): Promise<Finding> {
  await using large = await serveApp();
  await using small = await serveApp();
  await call(large, "/counters/fill", { changes: 1_000_000 });
  await call(small, "/counters/fill", { changes: 100_000 });
  const ratios: number[] = [];
  const lines: string[] = [];
  for (const work of ["lookup", "asOf", "submitTx"]) {
    const [slow, quick] = await alternate(21, [large, small], async (server) => {
      const { perSecond } = await call<Repeated>(server, `/counters/${work}`, {
        writers: 1,
        seconds: 0.15,
      });
      return 1e6 / perSecond;
    });
    const ratio = median(slow) / median(quick);
    ratios.push(ratio);
    lines.push(`${work}: ${spread(slow, "µs")} beside ${spread(quick, "µs")}, ${rounded(ratio)}×`);
  }
  return { value: Math.max(...ratios), lines };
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

async function onPostgres(measure: (app: Server) => Promise<Finding>): Promise<Finding> {
  const postgres = await startPostgres({ durable: true });
  try {
    await using app = await serveApp({ database: postgres.url });
    return await measure(app);
  } finally {
    await postgres.stop();
  }
}

export const pageOnPostgres = (): Promise<Finding> =>
  onPostgres(async (app) => {
    const [loads] = await alternate(5, [app], () => load(app, sayingsPage, 2));
    return {
      value: median(rates(loads)),
      lines: [spread(rates(loads), "a second"), `p99 latency: ${p99(loads)}`],
    };
  });

export const writeOnPostgres = (): Promise<Finding> =>
  onPostgres(async (app) => {
    const [many, one] = await alternate(5, [64, 1], (writers) => writeRate(app, writers));
    const lines = [
      `64 writers: ${spread(many, "a second")}`,
      `One writer: ${spread(one, "a second")}`,
    ];
    return { value: median(many), lines };
  });
