import { BothyError, get, group, httpError, implement, middleware, redirect } from "bothy";
import { caller, RpcError, rpcContext } from "bothy/rpc";
import { testSystem } from "bothy/test";
import { afterAll, expect, test } from "vitest";
import { z } from "zod";
import * as mini from "zod/mini";

const seconds = z.codec(z.int(), z.date(), {
  decode: (n) => new Date(n * 1000),
  encode: (d) => d.getTime() / 1000,
});
const rich = z.object({
  at: z.date(),
  tags: z.set(z.string()),
  sums: z.map(z.string(), z.bigint()),
  unix: seconds,
});
const profile = z.object({ name: z.string(), friends: z.array(z.object({ name: z.string() })) });
const api = rpcContext("/api/internal", {
  echo: { input: rich, output: rich },
  find: { input: z.object({ name: z.string().min(2) }), output: profile },
  maybe: { output: z.string().optional() },
  double: { input: z.string().transform(Number), output: z.number() },
  small: { input: mini.object({ n: mini.bigint() }), output: mini.bigint() },
  touch: {},
  fail: { input: z.enum(["coded", "crash", "output"]), output: z.int() },
  hang: {},
});

let touches = 0;
const routes = implement(api, {
  echo: (_, input) => input,
  find: (_, { name }) =>
    name === "nobody" ? undefined : { name, hash: "x1", friends: [{ name: "b", hash: "x2" }] },
  maybe: () => undefined,
  double: (_, n) => n * 2,
  small: (_, { n }) => n + 1n,
  touch: () => ({ secret: ++touches }),
  fail: (_, how) => {
    if (how === "output") return "the password is hunter2";
    if (how === "coded")
      throw new BothyError("E_NO_CREDITS", "You have no credits left.", { status: 402 });
    throw new Error("the password is hunter2");
  },
  hang: () => new Promise(() => {}),
});

const app = await testSystem({ features: [{ apiRoutes: [routes] }], env: { LOG_LEVEL: "silent" } });
const client = caller(api, { fetch: app.request });
afterAll(() => app.close());

const post = (name, body) =>
  app.request(`/api/internal/${name}`, {
    method: "POST",
    body,
    headers: { "content-type": "application/json" },
  });
const failure = (call) =>
  call.then(
    () => expect.unreachable(),
    (error) => error,
  );

test("dates, sets, maps, bigints and codecs arrive as they were sent", async () => {
  const value = {
    at: new Date(1234),
    tags: new Set(["a"]),
    sums: new Map([["b", 2n ** 70n]]),
    unix: new Date(5000),
  };
  expect(await client.echo(value)).toEqual(value);
  expect(await client.small({ n: 1n })).toBe(2n);
});

test("the wire is plain JSON with named fields, which a caller made from the path alone also speaks", async () => {
  const json = { at: "2030-01-02T03:04:05.678Z", tags: ["a"], sums: [["b", "12"]], unix: 5 };
  expect(await (await post("echo", JSON.stringify(json))).json()).toEqual(json);
  const plain = await Promise.resolve(caller("/api/internal", { fetch: app.request }));
  expect(await plain.echo(json)).toEqual(json);
});

test("a transform runs once", async () => {
  expect(await client.double("21")).toBe(42);
});

test("fields outside the output schema never leave the server", async () => {
  expect(await (await post("find", '{"name":"al"}')).json()).toEqual({
    name: "al",
    friends: [{ name: "b" }],
  });
  const response = await post("touch");
  expect([response.status, await response.text(), touches]).toEqual([204, "", 1]);
});

test("finding nothing is a 404 unless the output is optional", async () => {
  expect(await failure(client.find({ name: "nobody" }))).toMatchObject({
    code: "E_NOT_FOUND",
    status: 404,
  });
  expect(await client.maybe()).toBeUndefined();
});

test("bad input is refused alike by the caller and by the server", async () => {
  const refusal = { code: "E_INPUT_INVALID", problems: [{ path: ["name"], rule: "too_small" }] };
  expect(await failure(client.find({ name: "a" }))).toMatchObject({
    ...refusal,
    status: undefined,
  });
  const unchecked = caller("/api/internal", { fetch: app.request });
  expect(await failure(unchecked.find({ name: "a" }))).toMatchObject({ ...refusal, status: 400 });
  expect((await post("find", "{")).status).toBe(400);
  expect((await post("constructor", "{}")).status).toBe(404);
});

test("an app's coded error reaches the caller", async () => {
  const error = await failure(client.fail("coded"));
  expect(error).toBeInstanceOf(RpcError);
  expect(error).toMatchObject({
    code: "E_NO_CREDITS",
    status: 402,
    message: "You have no credits left.",
  });
});

test.each(["crash", "output"])("a fault in the server (%s) shows no internals", async (how) => {
  expect(await (await post("fail", `"${how}"`)).text()).not.toContain("hunter2");
  expect(await failure(client.fail(how))).toMatchObject({
    code: "E_INTERNAL",
    requestId: expect.any(String),
  });
});

test("a call can be aborted, and times out", async () => {
  const controller = new AbortController();
  const call = failure(client.hang(undefined, { signal: controller.signal }));
  setTimeout(() => controller.abort());
  expect((await call).code).toBe("E_RPC_ABORTED");
  const before = touches;
  expect((await failure(client.touch(undefined, { signal: controller.signal }))).code).toBe(
    "E_RPC_ABORTED",
  );
  expect(touches).toBe(before);
  expect((await failure(client.hang(undefined, { timeoutMs: 10 }))).code).toBe("E_RPC_TIMEOUT");
});

test.each([
  [
    "a proxy's error page",
    () => new Response("<h1>Bad gateway</h1>", { status: 502 }),
    "E_RPC_RESPONSE",
  ],
  ["a redirect", () => redirect("/"), "E_RPC_RESPONSE"],
  ["an answer of another shape", () => Response.json({ name: 1 }), "E_RPC_RESPONSE"],
  ["a lost connection", () => Promise.reject(new TypeError("fetch failed")), "E_RPC_NETWORK"],
])("%s is a coded error", async (_, answer, code) => {
  expect(
    (await failure(caller(api, { fetch: async () => answer() }).find({ name: "al" }))).code,
  ).toBe(code);
});

test("among routes, a context has cross-site protection and its group's middleware", async () => {
  const withKey = middleware((ctx) => {
    if (ctx.hono.req.header("x-key") !== "k") throw httpError(403);
  });
  await using site = await testSystem({
    features: [{ routes: [group("", { use: [withKey] }, [routes])] }],
  });
  const headers = { "x-key": "k" };
  const own = caller(api, { fetch: site.browser().request });
  expect(await own.double("1", { headers })).toBe(2);
  expect((await failure(own.double("1"))).status).toBe(403);
  expect((await failure(caller(api, { fetch: site.request, headers }).double("1"))).code).toBe(
    "E_CROSS_SITE",
  );
});

test("a group's prefix, which the browser would not know of, stops the start", async () => {
  const features = [{ routes: [group("/app", [get("", () => "home"), routes])] }];
  await expect(testSystem({ features })).rejects.toThrow(/\/app\/api\/internal.*group\(""/);
});

test("the calls are in the OpenAPI document", async () => {
  const { paths } = await (await app.request("/openapi.json")).json();
  expect(JSON.stringify(paths["/api/internal/find"].post.responses[200])).toMatch(/friends/);
  expect(Object.keys(paths).filter((path) => path.startsWith("/_bothy"))).toEqual([]);
});

test("a missing or misspelt function is named", () => {
  const two = rpcContext("/two", { getUser: {}, toString: {} });
  expect(() => implement(two, { getUsr: () => {} })).toThrow(
    /no function for getUser, toString.*mean "getUser"/,
  );
});

test.each([
  ["api", {}, /must be a path/],
  ["/api/:id", {}, /must be a path/],
  ["/api", { "a/b": {} }, /cannot name a call/],
  ["/api", { a: { inptu: z.int() } }, /"inptu"/],
  ["/api", { a: { input: { id: z.int() } } }, /input of a must be a Zod schema/],
])("a faulty declaration at %s is refused", (path, procedures, message) => {
  expect(() => rpcContext(path, procedures)).toThrow(message);
});
