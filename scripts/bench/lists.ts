// The row on paging: what the last page of a long list costs, beside the first.

import { alternate, type Finding, median, rounded, spread } from "./figures.ts";
import { startDatabases } from "./postgres.ts";
import { call, type ServeOptions } from "./server.ts";
import { serveBareApp } from "./sides.ts";
import type { Repeated } from "./storage.ts";

const rows = 1_000_000;
const rowsPerFill = 100_000;

/** By their names in app/feat/lists.ts. */
const orders = { newest: "newest first", date: "by a date" };

async function measure(engine: string, options?: ServeOptions): Promise<Finding[]> {
  await using app = await serveBareApp(options);
  for (let from = 0; from < rows; from += rowsPerFill) {
    await call(app, "/lists/fill", { from, to: from + rowsPerFill });
  }
  const findings: Finding[] = [];
  for (const [order, name] of Object.entries(orders)) {
    const { cursor } = await call<{ cursor: string }>(app, "/lists/last", { order, rows });
    const pages = [{ cursor, firstRow: 19 }, { firstRow: rows - 1 }] as const;
    const [last, first] = await alternate(15, [...pages], async (page) => {
      const work = { ...page, order, writers: 1, seconds: 0.15 };
      return 1e6 / (await call<Repeated>(app, "/lists/page", work)).perSecond;
    });
    const value = median(last) / median(first);
    const times = `${spread(last, "µs")} beside ${spread(first, "µs")}`;
    findings.push({ value, lines: [`${engine}, ${name}: ${times}, ${rounded(value)}×`] });
  }
  return findings;
}

export async function listDeep(): Promise<Finding> {
  const findings = await measure("SQLite");
  await using databases = await startDatabases();
  findings.push(...(await measure("Postgres", databases.app)));
  return {
    value: Math.max(...findings.map(({ value }) => value)),
    lines: findings.flatMap(({ lines }) => lines),
  };
}
