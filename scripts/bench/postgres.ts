// The rows on Postgres. Both sides use one server, so their durability is the same.

import { deepStrictEqual } from "node:assert";
import pg from "pg";
import { startPostgres } from "../tests/postgres/server.ts";
import { alternate, beside, type Finding, median, spread } from "./figures.ts";
import { p99, racePage, rates } from "./requests.ts";
import { call, type ServeOptions, type Server } from "./server.ts";
import { serveApp, serveBareApp, serveHono } from "./sides.ts";
import { type Repeated, writeRate } from "./storage.ts";

const rounds = 7;

/** A server of its own, with an empty database for each side. */
interface Databases extends AsyncDisposable {
  app: ServeOptions;
  peer: ServeOptions;
}

export async function startDatabases(): Promise<Databases> {
  const { url, stop } = await startPostgres({ durable: true });
  const client = new pg.Client(url);
  await client.connect();
  for (const name of ["app", "peer"]) await client.query(`create database ${name}`);
  await client.end();
  return {
    app: { database: new URL("/app", url).href },
    peer: { database: new URL("/peer", url).href },
    [Symbol.asyncDispose]: stop,
  };
}

/** For a measurement that two rows report, one as a ratio and one as a rate. */
function measuredOnce<Result>(measure: () => Promise<Result>): () => Promise<Result> {
  let result: Promise<Result> | undefined;
  return () => {
    result ??= measure();
    return result;
  };
}

export const pagePg = measuredOnce(async () => {
  await using databases = await startDatabases();
  await using app = await serveApp(databases.app);
  await using peer = await serveHono(databases.peer);
  return await racePage(app, peer);
});

export async function pagePgRate(): Promise<Finding> {
  const { ours } = await pagePg();
  return {
    value: median(rates(ours)),
    lines: [spread(rates(ours), "a second"), `p99 latency: ${p99(ours)}`],
  };
}

const writeRates = measuredOnce(async () => {
  await using databases = await startDatabases();
  await using app = await serveApp(databases.app);
  await using peer = await serveHono(databases.peer);
  return {
    many: await alternate(rounds, [app, peer], (server) => writeRate(server, 64)),
    one: await alternate(3, [app, peer], (server) => writeRate(server, 1)),
  };
});

export async function writePg(): Promise<Finding> {
  const { many, one } = await writeRates();
  const { value, lines } = beside("Drizzle", ...many, "a second");
  lines.push(`One writer: ${spread(one[0], "a second")} beside ${spread(one[1], "a second")}`);
  return { value, lines };
}

export async function writePgRate(): Promise<Finding> {
  const { many, one } = await writeRates();
  const lines = [
    `64 writers: ${spread(many[0], "a second")}`,
    `One writer: ${spread(one[0], "a second")}`,
  ];
  return { value: median(many[0]), lines };
}

const tallyIds = ["coal", "candles", "matches", "oatcakes", "tea"];

async function readTallies(server: Server): Promise<Record<string, number>> {
  const rows = await call<{ id: string; n: number }[]>(server, "/tallies");
  return Object.fromEntries(rows.map(({ id, n }) => [id, n]));
}

/**
 * Has two processes add to the same rows for a second, and checks that each row rose by as much as
 * they say that they added to it.
 */
async function addRate(pair: [Server, Server]): Promise<number> {
  const expected = await readTallies(pair[0]);
  const work = { ids: tallyIds, writers: 32, seconds: 1 };
  const startedAt = performance.now();
  const results = await Promise.all(
    pair.map((server) => call<Repeated & { added: number[] }>(server, "/tallies/add", work)),
  );
  const seconds = (performance.now() - startedAt) / 1000;

  let total = 0;
  for (const { done, added } of results) {
    total += done;
    for (const [place, id] of tallyIds.entries())
      expected[id] = (expected[id] as number) + (added[place] as number);
  }
  deepStrictEqual(await readTallies(pair[1]), expected);
  return total / seconds;
}

export async function hotPg(): Promise<Finding> {
  await using databases = await startDatabases();
  await using app = await serveBareApp(databases.app);
  await using secondApp = await serveBareApp(databases.app);
  await using peer = await serveHono(databases.peer);
  await using secondPeer = await serveHono(databases.peer);
  const tallies = tallyIds.map((id) => ({ id, n: 0 }));
  for (const server of [app, peer]) await call(server, "/tallies", tallies);

  const apps: [Server, Server] = [app, secondApp];
  const peers: [Server, Server] = [peer, secondPeer];
  const [ours, theirs] = await alternate(rounds, [apps, peers], addRate);
  return beside("A plain update", ours, theirs, "a second");
}
