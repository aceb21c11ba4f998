import { expect, test } from "vitest";
import { createMetrics, seriesObserver } from "./metrics.ts";

test("a series observer counts as prom-client does, across a reset too", async () => {
  const [quick, usual] = [1, 2].map(() =>
    createMetrics().histogram("seconds", "Time", ["route", "status"]),
  );
  const labels = { route: "/", status: 200 };
  const observe = seriesObserver(quick, labels);
  for (const values of [
    [0.2, 0, 0.001, 0.0011, 1, 10, 11],
    [3, 0.02],
  ]) {
    for (const histogram of [quick, usual]) {
      histogram.reset();
      histogram.observe({ route: "/", status: 404 }, 1);
    }
    for (const value of values) {
      observe(value);
      usual.observe(labels, value);
    }
    expect(await quick.get()).toStrictEqual(await usual.get());
  }
});
