import { get } from "bothy";
import { testSystem } from "bothy/test";
import { expect, test } from "vitest";
import { adminBuiltIn } from "./built-in.ts";

const features = [{ routes: [get("/posts/:id", () => "post")] }];
const token = "0123456789abcdef";

test("the metrics have requests by pattern, event-loop delay and memory, even when one cannot be collected", async () => {
  await using app = await testSystem({ features, env: { LOG_LEVEL: "silent" } });
  app.metrics.gauge("shop_orders", "Orders").collect = () =>
    Promise.reject(new Error("no database"));
  app.metrics.counter("shop_sales_total", "Sales").inc(3);
  for (const id of [1, 2]) await app.request(`/posts/${id}`);
  const response = await app.request("/metrics");
  expect(response.headers.get("content-type")).toMatch(/^text\/plain; version=0.0.4/);
  const text = await response.text();
  expect(text).toContain(
    'bothy_http_request_duration_seconds_count{method="GET",route="/posts/:id",status="200"} 2',
  );
  expect(text).toMatch(/^shop_sales_total 3$/m);
  expect(text).toMatch(/^nodejs_eventloop_lag_p99_seconds \d/m);
  expect(text).toMatch(/^process_resident_memory_bytes \d{8}/m);
});

test("with a token set, only its bearer is answered", async () => {
  await using app = await testSystem({ features, env: { METRICS_TOKEN: token } });
  const status = async (authorization) =>
    (await app.request("/metrics", { headers: { authorization } })).status;
  const attempts = ["", "Bearer ", `Bearer ${token}x`, token, `Bearer ${token}`];
  expect(await Promise.all(attempts.map(status))).toEqual([401, 401, 401, 401, 200]);
});

test.each(["prod", "staging"])("in %s there is no such route until a token is set", (APP_ENV) => {
  expect(adminBuiltIn({ APP_ENV })).toEqual([]);
  expect(adminBuiltIn({ APP_ENV, METRICS_TOKEN: token })).toHaveLength(1);
});
