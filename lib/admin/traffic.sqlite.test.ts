import { testSystem } from "bothy/test";
import { expect, onTestFinished, test, vi } from "vitest";
import { lastHour, quantileSeconds } from "./traffic.ts";

test("requests are charted in the minute they came, with nobody watching, and for an hour", async () => {
  vi.useFakeTimers({ toFake: ["Date", "setInterval"], now: new Date("2030-01-01T00:00:00Z") });
  onTestFinished(() => vi.useRealTimers());
  await using app = await testSystem({ features: [] });
  const seconds = app.metrics.registry.getSingleMetric("bothy_http_request_duration_seconds");
  const answer = (status, time) => seconds.observe({ method: "GET", route: "/", status }, time);
  for (let n = 0; n < 9; n++) answer(200, 0.02);
  answer(500, 2);
  await vi.advanceTimersByTimeAsync(120_000);
  answer(404, 0.001);
  const [first, second, third] = (await lastHour(app)).slice(-3);
  expect([first, second, third]).toMatchObject([
    { requests: 10, failed: 1, refused: 0 },
    { requests: 0 },
    { requests: 1, failed: 0, refused: 1 },
  ]);
  expect(quantileSeconds(first, 0.5)).toBeCloseTo(0.0183);
  expect(quantileSeconds(first, 0.95)).toBeCloseTo(1.75);
  vi.setSystemTime(new Date("2030-01-01T01:00:30Z"));
  expect((await lastHour(app)).flatMap(({ requests }) => requests || [])).toEqual([1]);
});
