// The rows on what the log costs, in time and on the disk.

import { statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { alternate, type Finding, median, rounded, spread } from "./figures.ts";
import { call } from "./server.ts";
import { serveApp, serveBareApp } from "./sides.ts";
import type { Repeated } from "./storage.ts";

/** By their routes under `/counters`. `submitTx` is last, as it changes what the others expect. */
const growthWork = {
  lookup: "lookup by id",
  asOf: "asOf by id",
  "asOf-busy": "asOf by id, of a busy document",
  "asOf-latest": "The latest 20 rows as of a recent transaction",
  listChanges: "listChanges by id",
  "listChanges-quiet": "listChanges of a quiet table",
  submitTx: "submitTx",
};

export async function growth(): Promise<Finding> {
  await using large = await serveApp();
  await using small = await serveApp();
  await call(large, "/counters/fill", { changes: 1_000_000 });
  await call(small, "/counters/fill", { changes: 100_000 });
  const ratios: number[] = [];
  const lines: string[] = [];
  for (const [route, name] of Object.entries(growthWork)) {
    const [slow, quick] = await alternate(21, [large, small], async (server) => {
      const { perSecond } = await call<Repeated>(server, `/counters/${route}`, {
        writers: 1,
        seconds: 0.15,
      });
      return 1e6 / perSecond;
    });
    const ratio = median(slow) / median(quick);
    ratios.push(ratio);
    lines.push(`${name}: ${spread(slow, "µs")} beside ${spread(quick, "µs")}, ${rounded(ratio)}×`);
  }
  return { value: Math.max(...ratios), lines };
}

/** A size has settled once it has stayed the same for this long. */
const steadySeconds = 20;
const patienceSeconds = 120;

const megabytesOf = (file: string): number =>
  (statSync(file, { throwIfNoEntry: false })?.size ?? 0) / 1e6;

export async function logSize(): Promise<Finding> {
  await using app = await serveBareApp();
  const wal = `${app.database}-wal`;
  const total = (): number => megabytesOf(app.database) + megabytesOf(wal);
  const views = 10_000;
  await call(app, "/article", { views });

  const atOnce = total();
  let value = atOnce;
  let changedAt = 0;
  let waited = 0;
  while (waited - changedAt < steadySeconds && waited < patienceSeconds) {
    await sleep(1000);
    waited++;
    const now = total();
    if (now !== value) changedAt = waited;
    value = now;
  }
  const lines = [
    `The file: ${rounded(megabytesOf(app.database))} MB. Its WAL: ${rounded(megabytesOf(wal))} MB`,
    `Right after the last write: ${rounded(atOnce)} MB`,
    waited - changedAt < steadySeconds
      ? `Still changing after ${waited} s`
      : `Settled after ${changedAt} s`,
  ];

  await call(app, "/article/check", { views });
  return { value, lines };
}
