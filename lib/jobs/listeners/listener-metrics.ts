import { addCollectedGauge } from "../../system/metrics.ts";
import type { System } from "../../system/system.ts";
import { listDurables } from "./durable.ts";

interface ListenerBacklog {
  name: string;
  /** When the oldest transaction that the listener has not finished with was committed. */
  waitingSince: Date | undefined;
}

/** The one counter for plain and durable listeners. */
export const listenerErrorCounter = (sys: System) =>
  sys.metrics.counter("bothy_listener_errors_total", "Calls of a listener that threw", [
    "listener",
  ]);

/** Adds the gauge of how far behind each listener is. It is worked out when metrics are read. */
export function measureListenerLag(sys: System, plainBacklogs: () => ListenerBacklog[]): void {
  addCollectedGauge(sys.metrics, {
    name: "bothy_listener_lag_seconds",
    help: "Age of the oldest transaction that a listener has not finished with",
    labelNames: ["listener"],
    async collect(gauge) {
      // A failure is ignored: the other metrics matter most just when the database is away.
      const durables = await listDurables(sys).catch(() => []);
      const lags = [...durables, ...plainBacklogs()].map(({ name, waitingSince }) => ({
        name,
        seconds: waitingSince ? (Date.now() - waitingSince.getTime()) / 1000 : 0,
      }));
      // In rising order, so that listeners that share a name show the worst.
      lags.sort((a, b) => a.seconds - b.seconds);

      gauge.reset();
      for (const { name, seconds } of lags) gauge.set({ listener: name }, seconds);
    },
  });
}
