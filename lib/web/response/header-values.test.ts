import { validateHeaderValue } from "node:http";
import { allowSources, feature, get, httpError, respond } from "bothy";
import * as fc from "fast-check";
import { setCookie } from "hono/cookie";
import { HTTPException } from "hono/http-exception";
import { afterAll, beforeAll, expect, test } from "vitest";
import { BothyError } from "../../schema/error.ts";
import { attachmentNamed, sendableValue } from "./header-values.ts";
import { serve } from "./serve.fixture.ts";

let app;
let handler;
beforeAll(async () => {
  const run = (ctx) => handler(ctx);
  const setLate = async (c, next) => {
    await next();
    c.header("x-late", "\x01");
  };
  const apiRoutes = [get("/api", run), get("/late", { use: [setLate] }, () => 1)];
  app = await serve({ features: [feature({ routes: [get("/page", run)], apiRoutes })] });
});
afterAll(() => app.close());

function ask(given, path = "/api", headers = {}) {
  handler = given;
  return app.ask(path, { headers });
}
const throwing = (error) => () => Promise.reject(error);
const anyText = fc.string({
  minLength: 1,
  unit: fc.oneof(
    fc.constantFrom(...`"\\;%'*/ \r\n\0é=`),
    fc.string({ unit: "binary", minLength: 1, maxLength: 1 }),
  ),
});

test("any file name can be read back from its header, which is plain ASCII", async () => {
  // The grammar of RFC 6266 and RFC 8187.
  const grammar =
    /^attachment; filename="([ !#-[\]-~]*)"(?:; filename\*=UTF-8''((?:[\w!#$&+.^`|~-]|%[0-9A-F]{2})+))?$/;
  const property = fc.property(anyText, (name) => {
    const [, plain, full] = grammar.exec(attachmentNamed(name));
    expect(full === undefined ? plain : decodeURIComponent(full)).toBe(name);
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
  expect(attachmentNamed("Résumé\ud800.pdf")).toContain('filename="Resume_.pdf"');
});

test("any value is either refused, or one that Node sends", async () => {
  const names = fc.constantFrom("location", "link", "content-disposition", "hx-trigger", "x-a");
  const property = fc.property(names, anyText, (name, value) => {
    let sent;
    try {
      sent = sendableValue(name, value);
    } catch {
      expect(name).not.toBe("location");
      expect(() => validateHeaderValue(name, value)).toThrow();
      return;
    }
    validateHeaderValue(name, sent);
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

test.each([
  ["Location", "/日 é?a=%20", "/%E6%97%A5%20%C3%A9?a=%20"],
  ["Link", '</é>; rel="next"', '</%C3%A9>; rel="next"'],
  ["Refresh", "5; url=/é", "5; url=/%C3%A9"],
  ["HX-Trigger", '{"saved":"日"}', '{"saved":"\\u65e5"}'],
  [
    "Content-Disposition",
    'inline; filename="a’\\"b"; size=1',
    `inline; filename="a__b"; filename*=UTF-8''a%E2%80%99%22b; size=1`,
  ],
  ["Content-Disposition", "inline; filename=é", `inline; filename="e"; filename*=UTF-8''%C3%A9`],
  ["X-Name", "café", "café"],
  ["X-Count", 7, "7"],
])("%s: %s is encoded by respond and httpError", async (name, value, sent) => {
  const headers = { [name]: value };
  for (const given of [
    () => respond(1, { headers }),
    throwing(httpError(409, "No", { headers })),
  ]) {
    expect((await ask(given)).headers.get(name)).toBe(sent);
  }
});

const countOf500s = async () => {
  const metrics = await (await app.request("/metrics")).text();
  return Number(/_count\{.*route="\/api",status="500"\} (\d+)/.exec(metrics)?.[1] ?? 0);
};

test.each(["日本", "a\x01b", "a\r\nb: c"])(
  "%j in another header is a counted 500",
  async (value) => {
    const headers = { "x-name": value };
    const ways = [
      () => respond(1, { headers }),
      () => respond(1, { headers: { [value]: "a" } }),
      () => respond(1, { headers: { "set-cookie": `a=${value}` } }),
      () => new Response("a", { headers }),
      throwing(httpError(404, "No", { headers })),
      () => Promise.reject(new HTTPException(401, { res: new Response("a", { headers }) })),
      (ctx) => ctx.hono.header("x-name", value),
      (ctx) => ctx.hono.text("a", 200, headers),
      (ctx) => setCookie(ctx.hono, "a", "b", { path: `/${value}` }),
      (ctx) => allowSources(ctx, { "img-src": [value] }),
    ];
    const before = await countOf500s();
    for (const way of ways) {
      const response = await ask(way);
      expect((await response.json()).status).toBe(500);
      expect(app.logOf(response)).toMatch(/Request failed.*GET \/api 500/s);
    }
    expect(await countOf500s()).toBe(before + ways.length);
  },
);

test("a bad header that middleware sets after the handler is a logged 500", async () => {
  const response = await app.ask("/late");
  expect(app.logOf(response)).toMatch(/x-late.*GET \/late 500/s);
});

test("a failure does not get the headers of the body that was meant", async () => {
  const { headers } = await ask((ctx) => {
    ctx.hono.header("content-type", "text/csv");
    ctx.hono.header("x-kept", "1");
    throw httpError(404);
  });
  expect([headers.get("content-type"), headers.get("x-kept")]).toEqual([
    "application/problem+json",
    "1",
  ]);
});

test("httpError keeps a 5xx message and its headers, and no other error does", async () => {
  const headers = { "retry-after": "600" };
  for (const [path, sent] of [["/api"], ["/page"], ["/page", { "hx-request": "true" }]]) {
    const down = await ask(throwing(httpError(503, "Back soon", { headers })), path, sent);
    expect([down.status, down.headers.get("retry-after")]).toEqual([503, "600"]);
    expect(await down.text()).toContain("Back soon");

    for (const error of [
      new BothyError("E_DB_BUSY", "hidden", { status: 503, details: { headers } }),
      new HTTPException(503, { message: "hidden" }),
    ]) {
      const other = await ask(throwing(error), path, sent);
      expect([other.status, other.headers.get("retry-after")]).toEqual([503, null]);
      expect(await other.text()).not.toContain("hidden");
    }
  }
});

test.each([
  ["application/json, text/plain, */*", "json"],
  ["text/html;q=0.1, application/json", "json"],
  ["text/html;q=0, */*", "json"],
  ["application/json;q=0, */*", "html"],
  ["application/json, text/html", "html"],
])("a page's failure for Accept: %s is %s", async (accept, kind) => {
  const response = await ask(throwing(httpError(404)), "/page", { accept });
  expect(response.headers.get("content-type")).toContain(kind);
});
