import { expect, test } from "vitest";
import { addCollectedGauge, createMetrics } from "./metrics.ts";

test("a collected gauge is worked out at each reading, and the last of a name counts", async () => {
  const metrics = createMetrics();
  const orders = { name: "orders", help: "Orders" };
  let readings = 0;
  addCollectedGauge(metrics, { ...orders, collect: (gauge) => gauge.set(-1) });
  addCollectedGauge(metrics, { ...orders, collect: async (gauge) => gauge.set(await ++readings) });
  expect(await metrics.registry.metrics()).toContain("\norders 1\n");
  expect(await metrics.registry.metrics()).toContain("\norders 2\n");
});
