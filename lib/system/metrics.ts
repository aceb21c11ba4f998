import { isDeepStrictEqual } from "node:util";
import { Counter, Gauge, Histogram, Registry } from "prom-client";

/** One system's Prometheus metrics. Asking again for a name gives the same metric. */
export interface Metrics {
  registry: Registry;
  counter<Label extends string>(
    name: string,
    help: string,
    labels?: readonly Label[],
  ): Counter<Label>;
  gauge<Label extends string>(name: string, help: string, labels?: readonly Label[]): Gauge<Label>;
  /** Its buckets suit durations in seconds, from 1 ms to 10 s. */
  histogram<Label extends string>(
    name: string,
    help: string,
    labels?: readonly Label[],
  ): Histogram<Label>;
}

const buckets = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

export function createMetrics(): Metrics {
  const registry = new Registry();
  const registers = [registry];
  const named = <M>(name: string, create: () => M): M =>
    (registry.getSingleMetric(name) as M | undefined) ?? create();
  return {
    registry,
    counter: (name, help, labelNames = []) =>
      named(name, () => new Counter({ name, help, labelNames, registers })),
    gauge: (name, help, labelNames = []) =>
      named(name, () => new Gauge({ name, help, labelNames, registers })),
    histogram: (name, help, labelNames = []) =>
      named(name, () => new Histogram({ name, help, labelNames, buckets, registers })),
  };
}

/** How prom-client keeps one series of a histogram. */
interface Cell {
  labels: object;
  sum: number;
  count: number;
  bucketValues: Record<string, number>;
}

const bucketKeys = buckets.map(String);

/** `observe` for fixed labels, on one of our histograms. prom-client checks and hashes the labels at every call. */
export function seriesObserver(
  histogram: Histogram,
  labels: Record<string, string | number>,
): (value: number) => void {
  const inside = histogram as unknown as { hashMap: Record<string, Cell> };
  let cells: Record<string, Cell> | undefined;
  let cell: Cell | undefined;
  return (value) => {
    // A reset replaces all the cells.
    if (!cell || cells !== inside.hashMap) {
      histogram.observe(labels, value);
      cells = inside.hashMap;
      cell = Object.values(cells).find((other) => isDeepStrictEqual(other.labels, labels));
      return;
    }
    cell.sum += value;
    cell.count++;
    const key = bucketKeys[buckets.findIndex((bound) => value <= bound)];
    if (key) cell.bucketValues[key] = (cell.bucketValues[key] as number) + 1;
  };
}
