import type { Histogram } from "prom-client";
import { perSystem } from "../system/per-system.ts";
import type { System } from "../system/system.ts";

/** The requests of some span of time. */
export interface Tally {
  requests: number;
  /** Those with a 4xx status. */
  refused: number;
  /** Those with a 5xx status. */
  failed: number;
  /** How many took at most so many seconds. */
  within: Map<number, number>;
}

const minuteMs = 60_000;
const minutesKept = 60;
const sampleEveryMs = 5000;
/** Monitors and the library's own sockets would hide a quiet site's visitors. */
const background = /^\/(_bothy\/|healthz$|metrics$)/;

const emptyTally = (): Tally => ({ requests: 0, refused: 0, failed: 0, within: new Map() });

function add(sum: Tally, more: Tally, sign = 1): Tally {
  for (const key of ["requests", "refused", "failed"] as const) sum[key] += sign * more[key];
  for (const [bound, count] of more.within)
    sum.within.set(bound, (sum.within.get(bound) ?? 0) + sign * count);
  return sum;
}

export const sumOf = (tallies: Tally[]): Tally =>
  tallies.reduce((sum, tally) => add(sum, tally), emptyTally());

/** The time within which a share of the requests were answered, estimated from buckets as Prometheus does. */
export function quantileSeconds({ requests, within }: Tally, share: number): number | undefined {
  if (requests === 0) return undefined;
  const rank = requests * share;
  let [lower, below] = [0, 0];
  for (const [bound, count] of within) {
    if (count >= rank) return lower + ((bound - lower) * (rank - below)) / (count - below);
    [lower, below] = [bound, count];
  }
  return lower;
}

async function sinceStart({ metrics }: System): Promise<Tally> {
  const tally = emptyTally();
  const histogram = metrics.registry.getSingleMetric("bothy_http_request_duration_seconds") as
    | Histogram
    | undefined;
  for (const { metricName, labels, value } of (await histogram?.get())?.values ?? []) {
    const { route, status, le } = labels;
    if (background.test(String(route))) continue;
    if (typeof le === "number") tally.within.set(le, (tally.within.get(le) ?? 0) + value);
    if (!metricName?.endsWith("_count")) continue;
    tally.requests += value;
    if (Number(status) >= 400) tally[Number(status) >= 500 ? "failed" : "refused"] += value;
  }
  return tally;
}

/** Samples the request histogram, so that the charts cost a request nothing. */
function recorder(sys: System) {
  const byMinute = new Map<number, Tally>();
  let previous = emptyTally();
  async function sample(): Promise<number> {
    const total = await sinceStart(sys);
    const now = Math.floor(Date.now() / minuteMs);
    byMinute.set(now, add(add(byMinute.get(now) ?? emptyTally(), total), previous, -1));
    previous = total;
    for (const minute of byMinute.keys()) if (minute <= now - minutesKept) byMinute.delete(minute);
    return now;
  }
  const timer = setInterval(sample, sampleEveryMs).unref();
  return { byMinute, sample, [Symbol.asyncDispose]: async () => clearInterval(timer) };
}

/** Starts recording this process's requests for {@link lastHour}. */
export const watchTraffic = (sys: System): void => void perSystem(sys, recorder);

/** This process's requests in each of the last 60 minutes, ending with the one under way. */
export async function lastHour(sys: System): Promise<(Tally & { start: Date })[]> {
  const { byMinute, sample } = perSystem(sys, recorder);
  const first = (await sample()) - minutesKept + 1;
  return Array.from({ length: minutesKept }, (_, index) => ({
    ...(byMinute.get(first + index) ?? emptyTally()),
    start: new Date((first + index) * minuteMs),
  }));
}
