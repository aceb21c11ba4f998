import { request as nodeRequest } from "node:http";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { csrfToken, get, group, middleware, mount, post, useServer } from "bothy";
import { testSystem } from "bothy/test";
import * as fc from "fast-check";
import { Hono } from "hono";
import { cors } from "hono/cors";
import { afterAll, beforeAll, expect, test } from "vitest";

const legacy = new Hono()
  .get("/boom", () => {
    throw new Error("boom");
  })
  .get("/missing", (c) => c.notFound())
  .get("/plan", (c) => c.text(`${c.env.ctx.plan} ${c.env.ctx.params.tenant}`))
  .get("/direct", ({ env: { outgoing } }) => {
    outgoing.writeHead(201).write("one ");
    setTimeout(() => outgoing.end("two"), 5);
    return RESPONSE_ALREADY_SENT;
  })
  .post("/form", async (c) => c.json(await c.req.parseBody()))
  .post("/pipe", (c) => c.body(c.req.raw.body))
  .all("*", async (c) => {
    const { pathname, search } = new URL(c.req.url);
    c.header("x-seen", `${c.req.method} ${pathname}${search}`);
    return c.text(await c.req.text());
  })
  .notFound((c) => c.text("its own 404", 404))
  .onError((error, c) => c.text(`its own ${error.message}`, 500));

const withPlan = middleware(() => ({ plan: "gold" }));
const feature = {
  routes: [mount("/site", legacy), get("/token", (ctx) => csrfToken(ctx))],
  apiRoutes: [
    mount("/v1", legacy),
    mount("/small/", { maxBodyBytes: 4 }, legacy),
    group("/t/:tenant{[a-z]+}", { use: [withPlan] }, [mount("/café", legacy)]),
    post("/v1/own", { use: [cors()] }, () => "own"),
    mount("/both", legacy),
    get("/both/*", () => "own"),
  ],
};

let app;
beforeAll(async () => {
  app = await testSystem({ features: [feature], env: { PORT: "0" } }, [useServer]);
});
afterAll(() => app.close());

/** Unlike `fetch`, sends any method. */
const send = (method, path, body, headers = {}) =>
  new Promise((resolve, reject) => {
    const sent = nodeRequest(app.server.url + path, { method, headers }, async (response) => {
      const text = Buffer.concat(await response.toArray()).toString();
      resolve({ status: response.statusCode, seen: response.headers["x-seen"], text });
    });
    sent.on("error", reject).end(body);
  });

test("the app gets each method, path, query and body as sent, without the prefix", async () => {
  const methods = "GET HEAD POST PUT PATCH DELETE OPTIONS TRACE PROPFIND PURGE QUERY".split(" ");
  const segment = fc.constantFrom("a", "", "v1", "a%2Fb", "%25", "%41", "caf%C3%A9", "%ff", "a:b");
  const request = fc.record({
    method: fc.constantFrom(...methods),
    prefix: fc.constantFrom("/v1", "/%761", "/t/acme/caf%C3%A9"),
    path: fc.array(segment, { maxLength: 3 }).map((parts) => ["", ...parts].join("/")),
    query: fc.constantFrom("", "?a=1&a=%2F", "?next=/v1/x"),
    isChunked: fc.boolean(),
  });
  const arrivesWhole = async ({ method, prefix, path, query, isChunked }) => {
    const body = ["GET", "HEAD", "TRACE"].includes(method) ? "" : "naïve";
    const framing = isChunked
      ? { "transfer-encoding": "chunked" }
      : { "content-length": Buffer.byteLength(body) };
    expect(await send(method, prefix + path + query, body, framing)).toEqual({
      status: 200,
      seen: `${method} ${path || "/"}${query}`,
      text: body,
    });
  };
  await fc.assert(fc.asyncProperty(request, arrivesWhole), { seed: 1, numRuns: 120 });
});

test("it answers its own 404s and errors, and nothing beside its prefix", async () => {
  expect(await send("GET", "/v1/missing")).toMatchObject({ status: 404, text: "its own 404" });
  expect(await send("GET", "/v1/boom")).toMatchObject({ status: 500, text: "its own boom" });
  expect(await send("GET", "/v10")).toMatchObject({ status: 404, seen: undefined });
  expect((await (await app.request("/openapi.json")).json()).paths).not.toHaveProperty(["/v1/*"]);
});

test("it can write to Node's response itself", async () => {
  expect(await send("GET", "/v1/direct")).toMatchObject({ status: 201, text: "one two" });
  expect(await send("HEAD", "/v1/direct")).toMatchObject({ status: 201, text: "" });
});

test("a group's middleware runs first, and the app finds the ctx", async () => {
  expect(await (await app.request("/t/acme/café/plan")).text()).toBe("gold acme");
});

test("a more exact route wins for its method and its preflight", async () => {
  expect((await send("POST", "/v1/own")).text).toBe('"own"');
  expect((await send("GET", "/both/x")).text).toBe('"own"');
  expect((await send("GET", "/v1/own")).seen).toBe("GET /own");

  const preflight = (method) =>
    send("OPTIONS", "/v1/own", "", { "access-control-request-method": method });
  expect(await preflight("POST")).toMatchObject({ status: 204, seen: undefined });
  for (const method of ["PUT", "constructor"]) {
    expect((await preflight(method)).seen).toBe("OPTIONS /own");
  }
});

test("under routes a post must prove its origin, and a form with a token arrives whole", async () => {
  expect((await send("PROPFIND", "/site/x")).status).toBe(403);

  const issued = await app.request("/token");
  const cookie = issued.headers.getSetCookie()[0].split(";")[0];
  const fields = { _csrf: await issued.json(), name: "Zoë" };
  const multipart = new FormData();
  for (const [name, value] of Object.entries(fields)) multipart.set(name, value);

  for (const body of [new URLSearchParams(fields), multipart]) {
    const init = { method: "POST", body, headers: { cookie } };
    expect(await (await fetch(`${app.server.url}/site/form`, init)).json()).toEqual(fields);
  }
});

test("bodies are limited, and stream both ways", async () => {
  expect((await send("PUT", "/small", "1234")).text).toBe("1234");
  expect((await send("PUT", "/small", "12345")).status).toBe(413);

  const echoed = await new Promise((resolve) => {
    const options = { method: "POST", headers: { "content-length": 100 } };
    const sent = nodeRequest(`${app.server.url}/v1/pipe`, options, (response) => {
      response.once("data", (chunk) => resolve(String(chunk), sent.destroy()));
    });
    sent.on("error", () => {}).write("the start");
  });
  expect(echoed).toBe("the start");
});

test.each([
  [mount("/a", legacy.fetch), /must be a Hono app/],
  [mount("/a/*", legacy), /cannot have a wildcard/],
  [group("/:rest{.+}", [mount("/a", legacy)]), /cannot have a wildcard/],
  [group("", [mount("/a", legacy), mount("/a/", legacy)]), /ALL \/a\/\* is taken/],
])("a mistake in a mount stops the start: %#", async (route, message) => {
  await expect(testSystem({ features: [{ apiRoutes: [route] }] })).rejects.toThrow(message);
});
