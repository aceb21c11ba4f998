import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { stopSystem } from "../../system/lifecycle.ts";
import { useServer } from "../../web/server.ts";
import { configured, standIn } from "../stand-in.fixture.ts";
import { isHttpError } from "./http-error.ts";

const quickly = { retry: { delay: () => 0 } };
const client = async () => (await configured()).http.extend(quickly);

test("sends JSON, form and multipart bodies, also once the server has replaced the global Request", async () => {
  const sys = await useServer(await configured({ PORT: "0" }));
  onTestFinished(() => stopSystem(sys));
  const { url, received } = await standIn({ json: { n: 1 } });
  const files = new FormData();
  files.set("file", new File(["a,b"], "t.csv"));
  expect(await sys.http.post(url, { json: { a: "é" } }).json(z.object({ n: z.int() }))).toEqual({
    n: 1,
  });
  expect(await sys.http.put(url, { body: new URLSearchParams({ a: "b&c" }) }).text()).toBe(
    '{"n":1}',
  );
  expect(
    (await sys.http(url, { method: "patch", body: files, searchParams: { q: 1 } })).status,
  ).toBe(200);
  expect(received).toMatchObject([
    {
      method: "POST",
      body: '{"a":"é"}',
      headers: { accept: "application/json", "user-agent": "bothy" },
    },
    { method: "PUT", body: "a=b%26c" },
    { method: "PATCH", url: "/?q=1", body: expect.stringMatching(/filename="t.csv".*a,b/s) },
  ]);
  await expect(sys.http.get(url).json(z.object({ n: z.string() }))).rejects.toThrow();
});

test("a GET is tried three times at most, and each try is counted", async () => {
  const sys = await configured();
  const flaky = await standIn({ status: 503 }, "reset", { json: "ok" });
  expect(await sys.http.get(flaky.url, quickly).json()).toBe("ok");
  const down = await standIn({ status: 500, json: { why: "down" } });
  const error = await sys.http.get(down.url, quickly).catch((error) => error);
  expect([isHttpError(error), error.response.status, error.data]).toEqual([
    true,
    500,
    { why: "down" },
  ]);
  expect(down.received).toHaveLength(3);
  expect(await sys.metrics.registry.metrics()).toContain(
    `_count{host="${down.url.slice(7)}",method="GET",status="500"} 3`,
  );
});

test.each([{ status: 500 }, "reset"])(
  "after %j a POST is repeated only if it has an Idempotency-Key",
  async (failure) => {
    const http = await client();
    const keyed = await standIn(failure, {});
    await http.post(keyed.url, { json: [1], headers: { "Idempotency-Key": "k" } });
    expect(keyed.received.map(({ body }) => body)).toEqual(["[1]", "[1]"]);
    const plain = await standIn(failure, {});
    await expect(http.post(plain.url)).rejects.toThrow();
    expect(plain.received).toHaveLength(1);
  },
);

test("a 404, and a call with retry: 0, are not repeated", async () => {
  const http = await client();
  const { url, received } = await standIn({ status: 404 }, { status: 500 });
  await expect(http.get(url).json()).rejects.toThrow("404");
  await expect(http.get(url, { retry: 0 })).rejects.toThrow("500");
  expect(received).toHaveLength(2);
});

test("a short Retry-After is waited out, and a long one ends the call", async () => {
  const http = await client();
  const soon = await standIn({ status: 429, headers: { "retry-after": "1" } }, {});
  await http.get(soon.url);
  expect(soon.received[1].at - soon.received[0].at).toBeGreaterThanOrEqual(990);
  for (const after of ["3600", new Date(Date.now() + 3_600_000).toUTCString()]) {
    const late = await standIn({ status: 503, headers: { "retry-after": after } }, {});
    await expect(http.get(late.url, { retry: 5 })).rejects.toThrow("503");
    expect(late.received).toHaveLength(1);
  }
});

test("a server that never answers gives a timeout", async () => {
  const { url } = await standIn("hang");
  await expect((await client()).get(url, { timeout: 50 })).rejects.toMatchObject({
    name: "TimeoutError",
  });
});

test("a logged error shows nothing of the request's query, headers or body", async () => {
  const { url } = await standIn({ status: 401 });
  const api = (await client()).extend({ baseUrl: url, headers: { authorization: "hush" } });
  const error = await api.post("/pay?key=hush", { json: { card: "hush" } }).catch((error) => error);
  expect(error.message).toContain(`POST ${url}/pay`);
  expect(JSON.stringify(pino.stdSerializers.err(error))).not.toContain("hush");
});
