import { once } from "node:events";
import { createServer } from "node:http";
import {
  admin,
  doc,
  emailAuth,
  endSession,
  get,
  group,
  httpError,
  post,
  redirect,
  respond,
  updateSession,
} from "bothy";
import { testSystem } from "bothy/test";
import { afterAll, expect, test } from "vitest";
import { z } from "zod";

const user = doc("user", { email: z.email() }, { unique: ["email"] });
const ownHeaders = { "Cache-Control": "public, max-age=60" };

const answers = {
  page: () => <p>Hi</p>,
  json: () => ({ a: 1 }),
  nothing: () => undefined,
  csv: () => respond("a,b", { headers: { "content-type": "text/csv" } }),
  response: () => new Response("Hi"),
  hono: (ctx) => ctx.hono.html("Hi"),
  redirect: () => redirect("/"),
  refusal: () => Promise.reject(httpError(403)),
  fault: () => Promise.reject(new Error("Oops")),
};
const ownAnswers = {
  page: () => respond(<p>Hi</p>, { headers: ownHeaders }),
  response: () => new Response("Hi", { headers: ownHeaders }),
  hono(ctx) {
    ctx.hono.header("cache-control", ownHeaders["Cache-Control"]);
    return <p>Hi</p>;
  },
};
const routesFor = (prefix, handlers) =>
  Object.entries(handlers).map(([name, handler]) => get(`${prefix}/${name}`, handler));
const routes = [...routesFor("", answers), ...routesFor("/own", ownAnswers)];

const feature = {
  routes: [
    group("/loop", routes),
    // Hono's kind of middleware makes the response another way.
    group("/chain", { use: [(_c, next) => next()] }, routes),
    get("/fetched/:port", (ctx) => fetch(`http://127.0.0.1:${ctx.params.port}`)),
    post("/cart", (ctx) => updateSession(ctx, { cart: 1 })),
    post("/leave", (ctx) => endSession(ctx).then(() => <p>Bye</p>)),
  ],
  static: { "/about": <p>About</p> },
};
const app = await testSystem({
  schema: { user },
  features: [feature, emailAuth(), admin],
  env: { ADMIN_EMAILS: "ann@example.com", LOG_LEVEL: "silent" },
});
afterAll(() => app.close());
const ann = await app.signIn("ann@example.com");

const cachingOf = async (response) => (await response).headers.get("cache-control");

test.each(["/loop", "/chain"])("under %s, no answer to someone signed in is stored", async (at) => {
  for (const name of Object.keys(answers)) {
    for (const headers of [{}, { "hx-request": "true" }, { accept: "application/json" }]) {
      expect(await cachingOf(ann.get(`${at}/${name}`, { headers })), name).toContain("no-store");
    }
  }
  for (const name of Object.keys(ownAnswers)) {
    expect(await cachingOf(ann.get(`${at}/own/${name}`)), name).toBe("public, max-age=60");
  }
});

test("nor is the dashboard, an answer that ends a session, or one for a session with no user", async () => {
  const [leaver, shopper] = [await app.signIn("bob@example.com"), app.browser()];
  await shopper.post("/cart");
  for (const response of [
    ann.get("/admin/documents/user"),
    leaver.post("/leave"),
    shopper.get("/loop/json"),
  ]) {
    expect(await cachingOf(response)).toBe("private, no-store");
  }
});

test("a stranger's answers and static pages may be stored", async () => {
  expect(await cachingOf(app.request("/loop/page"))).toBe("private, no-cache");
  expect(await cachingOf(app.request("/loop/json"))).toBeNull();
  expect(await cachingOf(ann.get("/about"))).toBe("no-cache");
});

test("a fetched response keeps its own caching only for a stranger", async () => {
  await using upstream = createServer((_, response) => response.writeHead(200, ownHeaders).end());
  await once(upstream.listen(0, "127.0.0.1"), "listening");
  const path = `/fetched/${upstream.address().port}`;
  expect(await cachingOf(ann.get(path))).toBe("private, no-store");
  expect(await cachingOf(app.browser().get(path))).toBe("public, max-age=60");
});
