// The figures behind the overview's charts. The request histogram in /metrics only ever counts up,
// so it is sampled on a timer, and each rise is put down to the current minute. A request itself
// pays nothing for this.
import type { Histogram } from "prom-client";
import { perSystem } from "../system/per-system.ts";
import type { System } from "../system/system.ts";

/** The requests of some span of time. */
export interface RequestTally {
  requests: number;
  /** The requests that got a 4xx status. */
  refused: number;
  /** The requests that got a 5xx status. */
  failed: number;
  /** For each bound in seconds, from the lowest, how many requests took no longer than that. */
  within: Map<number, number>;
}

const minuteMs = 60_000;
const minutesKept = 60;
const sampleEveryMs = 5000;
/** Left out, since monitors and the library's own sockets would hide a quiet site's visitors. */
const backgroundRoute = /^\/(_bothy\/|healthz$|metrics$)/;

const emptyTally = (): RequestTally => ({ requests: 0, refused: 0, failed: 0, within: new Map() });

/** Adds `other` to `sum` in place, or with a sign of -1, subtracts it. */
function addTo(sum: RequestTally, other: RequestTally, sign: 1 | -1 = 1): void {
  sum.requests += sign * other.requests;
  sum.refused += sign * other.refused;
  sum.failed += sign * other.failed;
  for (const [bound, count] of other.within) {
    sum.within.set(bound, (sum.within.get(bound) ?? 0) + sign * count);
  }
}

export function sumTallies(tallies: RequestTally[]): RequestTally {
  const sum = emptyTally();
  for (const tally of tallies) addTo(sum, tally);
  return sum;
}

/**
 * Estimates the time within which a share of the requests, such as 0.95, were answered. Like
 * Prometheus, it takes the requests in a bucket to be spread evenly between the bucket's bounds.
 */
export function quantileSeconds(
  { requests, within }: RequestTally,
  share: number,
): number | undefined {
  if (requests === 0) return undefined;

  const rank = requests * share;
  let lowerBound = 0;
  let countBelow = 0;
  for (const [bound, count] of within) {
    if (count >= rank) {
      return lowerBound + ((bound - lowerBound) * (rank - countBelow)) / (count - countBelow);
    }
    lowerBound = bound;
    countBelow = count;
  }
  // The request is slower than the highest bound, which is all that is known of it.
  return lowerBound;
}

/** Reads from the histogram all the requests since the system started. */
async function tallySinceStart({ metrics }: System): Promise<RequestTally> {
  const metric = metrics.registry.getSingleMetric("bothy_http_request_duration_seconds");
  const samples = (await (metric as Histogram | undefined)?.get())?.values ?? [];

  const tally = emptyTally();
  for (const { metricName, labels, value } of samples) {
    if (backgroundRoute.test(String(labels.route))) continue;

    // Only a bucket has a bound ("less or equal"). The last bucket's is the text "+Inf".
    const bound = labels.le;
    if (typeof bound === "number") tally.within.set(bound, (tally.within.get(bound) ?? 0) + value);

    if (metricName?.endsWith("_count")) {
      const status = Number(labels.status);
      tally.requests += value;
      if (status >= 500) tally.failed += value;
      else if (status >= 400) tally.refused += value;
    }
  }
  return tally;
}

function startRecorder(sys: System) {
  /** By the number of minutes since 1970. */
  const byMinute = new Map<number, RequestTally>();
  let previousTotal = emptyTally();

  /** Adds the requests since the last sample to the current minute, and returns that minute. */
  async function sample(): Promise<number> {
    const total = await tallySinceStart(sys);
    const currentMinute = Math.floor(Date.now() / minuteMs);
    const tally = byMinute.get(currentMinute) ?? emptyTally();
    addTo(tally, total);
    addTo(tally, previousTotal, -1);
    byMinute.set(currentMinute, tally);
    previousTotal = total;

    for (const minute of byMinute.keys()) {
      if (minute <= currentMinute - minutesKept) byMinute.delete(minute);
    }
    return currentMinute;
  }

  const timer = setInterval(sample, sampleEveryMs).unref();
  return { byMinute, sample, [Symbol.asyncDispose]: async () => clearInterval(timer) };
}

/** Starts recording this process's requests for {@link lastHour}. */
export function watchTraffic(sys: System): void {
  perSystem(sys, startRecorder);
}

/** Returns this process's requests for each minute of the last hour, the current one last. */
export async function lastHour(sys: System): Promise<(RequestTally & { start: Date })[]> {
  const { byMinute, sample } = perSystem(sys, startRecorder);
  const firstMinute = (await sample()) - minutesKept + 1;
  return Array.from({ length: minutesKept }, (_, index) => ({
    ...(byMinute.get(firstMinute + index) ?? emptyTally()),
    start: new Date((firstMinute + index) * minuteMs),
  }));
}
