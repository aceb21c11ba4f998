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

const bucketsInSeconds = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

/** Returns a `ctx.metrics` with a registry of its own, so that systems can share a process. */
export function createMetrics(): Metrics {
  const registry = new Registry();
  const registers = [registry];
  const findOrCreate = <Metric>(name: string, create: () => Metric): Metric =>
    (registry.getSingleMetric(name) as Metric | undefined) ?? create();

  return {
    registry,
    counter: (name, help, labelNames = []) =>
      findOrCreate(name, () => new Counter({ name, help, labelNames, registers })),
    gauge: (name, help, labelNames = []) =>
      findOrCreate(name, () => new Gauge({ name, help, labelNames, registers })),
    histogram: (name, help, labelNames = []) =>
      findOrCreate(
        name,
        () => new Histogram({ name, help, labelNames, buckets: bucketsInSeconds, registers }),
      ),
  };
}

/** A gauge whose values are worked out each time that the metrics are read. */
interface CollectedGauge<Label extends string> {
  name: string;
  help: string;
  labelNames?: readonly Label[];
  /** Sets the gauge's current values. */
  collect(gauge: Gauge<Label>): void | Promise<void>;
}

/** Registers such a gauge, in place of any metric that has its name. */
export function addCollectedGauge<Label extends string>(
  { registry }: Metrics,
  { name, help, labelNames = [], collect }: CollectedGauge<Label>,
): void {
  registry.removeSingleMetric(name);
  const gauge: Gauge<Label> = new Gauge({
    name,
    help,
    labelNames,
    registers: [registry],
    collect: () => collect(gauge),
  });
}
