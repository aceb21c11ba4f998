// The row on search: what a rare word costs among many rows, beside a tenth as many.

import { alternate, type Finding, median, rounded, spread } from "./figures.ts";
import { startDatabases } from "./postgres.ts";
import { call, type ServeOptions, type Server } from "./server.ts";
import { serveSearchApp } from "./sides.ts";
import type { Repeated } from "./storage.ts";

const rowsPerFill = 100_000;

async function fill(app: Server, rows: number): Promise<void> {
  await call(app, "/join", {});
  for (let from = 0; from < rows; from += rowsPerFill) {
    await call(app, "/fill", { from, to: from + rowsPerFill, rows });
  }
}

async function measure(engine: string, ...options: ServeOptions[]): Promise<Finding[]> {
  await using large = await serveSearchApp(options[0]);
  await using small = await serveSearchApp(options[1]);
  await fill(large, 1_000_000);
  await fill(small, 100_000);
  const findings: Finding[] = [];
  for (const isRuled of [false, true]) {
    const [many, few] = await alternate(15, [large, small], async (app) => {
      const work = { isRuled, writers: 1, seconds: 0.15 };
      return 1e6 / (await call<Repeated>(app, "/search", work)).perSecond;
    });
    const value = median(many) / median(few);
    const name = isRuled ? `${engine}, under a rule` : engine;
    const times = `${spread(many, "µs")} beside ${spread(few, "µs")}`;
    findings.push({ value, lines: [`${name}: ${times}, ${rounded(value)}×`] });
  }
  return findings;
}

export async function search(): Promise<Finding> {
  const findings = await measure("SQLite");
  await using databases = await startDatabases();
  findings.push(...(await measure("Postgres", databases.app, databases.peer)));
  return {
    value: Math.max(...findings.map(({ value }) => value)),
    lines: findings.flatMap(({ lines }) => lines),
  };
}
