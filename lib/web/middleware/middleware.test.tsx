import {
  allowSources,
  CsrfField,
  crossSiteCheck,
  csrfToken,
  defaultStack,
  feature,
  flash,
  get,
  group,
  middleware,
  post,
  redirect,
  securityHeaders,
  takeFlash,
} from "bothy";
import { testSystem } from "bothy/test";
import { basicAuth } from "hono/basic-auth";
import { compress } from "hono/compress";
import { setCookie } from "hono/cookie";
import { cors } from "hono/cors";
import { etag } from "hono/etag";
import { describe, expect, test } from "vitest";
import { z } from "zod";

const serve = (parts, rest) => testSystem({ features: [feature(parts)], ...rest });
const passThrough = (_c, next) => next();

test("app middleware wraps the stack, and a group's goes around it, inside it or in its place", async () => {
  const calls = [];
  const mark = (name) => async (_c, next) => {
    calls.push(name);
    await next();
    calls.push(`/${name}`);
  };
  const routes = [
    group("/g", { around: [mark("around")], use: [mark("group")] }, [
      get("/a", { use: [mark("route")] }, () => {}),
      get("/b", { stack: [mark("own")] }, () => {}),
    ]),
  ];
  await using app = await serve(
    { routes },
    { use: [mark("app")], stack: [...defaultStack, mark("stack")] },
  );
  const trace = async (path) => [
    (await app.request(path)).headers.has("content-security-policy"),
    calls.splice(0).join(" "),
  ];
  expect(await trace("/g/a")).toEqual([
    true,
    "app around stack group route /route /group /stack /around /app",
  ]);
  expect(await trace("/g/b")).toEqual([false, "app around own group /group /own /around /app"]);
  expect(await trace("/missing")).toEqual([true, "app /app"]);
});

test.each([false, true])(
  "under one prefix only the guarded feature is guarded (reversed: %s)",
  async (reversed) => {
    const guard = middleware(() => redirect("/"));
    const features = [
      feature({ routes: [group("/app", { use: [guard] }, [get("/private", () => "secret")])] }),
      feature({ routes: [group("/app", [get("/public", () => "open")])] }),
    ];
    await using app = await testSystem({ features: reversed ? features.toReversed() : features });
    expect([
      (await app.request("/app/private")).status,
      (await app.request("/app/public")).status,
    ]).toEqual([303, 200]);
  },
);

describe.each([
  ["alone", []],
  ["among Hono middleware", [passThrough]],
])("the library's middleware, %s,", (_, use) => {
  test("adds to the ctx, sets cookies and keeps its headers on an error", async () => {
    const withPlan = middleware(async () => ({ plan: "gold" }));
    const handler = (ctx) => {
      flash(ctx, "hello");
      setCookie(ctx.hono, "own", "1");
      return ctx.plan;
    };
    const routes = [
      get("/", { use: [withPlan] }, handler),
      get("/fails", () => Promise.reject(new Error("no"))),
    ];
    await using app = await serve({ routes }, { use, env: { LOG_LEVEL: "silent" } });
    const response = await app.request("/");
    expect(await response.json()).toBe("gold");
    expect(
      response.headers
        .getSetCookie()
        .map((line) => line.split("=")[0])
        .sort(),
    ).toEqual(["bothy_flash", "own"]);
    const failed = await app.request("/fails");
    expect([failed.status, failed.headers.get("x-frame-options")]).toEqual([500, "DENY"]);
  });
});

test("stock Hono middleware works: cors with its preflight, basic auth, etag and compress", async () => {
  await using app = await serve({
    apiRoutes: [
      group("/api", { use: [cors({ origin: "https://example.com" })] }, [
        post("/a", () => ({ ok: true })),
      ]),
      get("/locked", { use: [basicAuth({ username: "a", password: "b" })] }, () => "in"),
      get("/long", { use: [compress(), etag()] }, () => <p>{"x".repeat(5000)}</p>),
    ],
  });
  const origin = "https://example.com";
  for (const method of ["OPTIONS", "POST"]) {
    const response = await app.request("/api/a", {
      method,
      headers: { origin, "access-control-request-method": "POST" },
    });
    expect([response.ok, response.headers.get("access-control-allow-origin")]).toEqual([
      true,
      origin,
    ]);
  }
  const locked = await app.request("/locked");
  expect([
    locked.status,
    locked.headers.has("www-authenticate"),
    locked.headers.has("x-request-id"),
  ]).toEqual([401, true, true]);
  expect(
    (await app.request("/locked", { headers: { authorization: `Basic ${btoa("a:b")}` } })).status,
  ).toBe(200);
  const long = await app.request("/long", { headers: { "accept-encoding": "gzip" } });
  expect(long.headers.get("content-encoding")).toBe("gzip");
  expect(
    (await app.request("/long", { headers: { "if-none-match": long.headers.get("etag") } })).status,
  ).toBe(304);
});

test("middleware that forgets next() gives a 500, not a hang", async () => {
  await using app = await serve(
    { routes: [get("/", { use: [async () => {}] }, () => "never")] },
    { env: { LOG_LEVEL: "silent" } },
  );
  expect((await app.request("/")).status).toBe(500);
});

test("the policy is strict, and widens by option, by request and by the hash of an inline script", async () => {
  const stack = [
    securityHeaders({
      policy: { "img-src": ["https://img.example.com"] },
      headers: { "X-Frame-Options": false },
    }),
  ];
  const embed = (ctx) => {
    allowSources(ctx, { "frame-src": ["https://video.example.com"] });
    return <script>{"go()"}</script>;
  };
  await using app = await serve({
    routes: [get("/", () => <p />), get("/embed", embed), get("/own", { stack }, () => <p />)],
  });
  const policy = async (path) => (await app.request(path)).headers.get("content-security-policy");
  expect(await policy("/embed")).toMatch(
    /script-src 'self' 'sha256-[\w+/=]+';.*frame-src 'self' https:\/\/video\.example\.com/,
  );
  expect(await policy("/")).toContain("script-src 'self';");
  expect(await policy("/")).not.toMatch(/unsafe|video/);
  expect(await policy("/own")).toContain("img-src 'self' data: https://img.example.com");
  expect((await app.request("/own")).headers.has("x-frame-options")).toBe(false);
});

describe("the cross-site check", () => {
  const parts = {
    routes: [
      get("/form", (ctx) => (
        <form data-token={csrfToken(ctx)}>
          <CsrfField />
        </form>
      )),
      post("/do", { form: z.strictObject({ a: z.string().optional() }) }, () => {}),
      post(
        "/partner",
        { stack: [crossSiteCheck({ trustedOrigins: ["https://shop.example.org"] })] },
        () => {},
      ),
    ],
    apiRoutes: [post("/api", () => {})],
  };
  const env = { BASE_URL: "https://example.com" };

  // The request is plain HTTP to a local address, as it is behind a proxy.
  test.each([
    ["/do", { "sec-fetch-site": "same-origin" }, 204],
    ["/do", { origin: "https://example.com" }, 204],
    ["/do", {}, 403],
    ["/do", { origin: "null" }, 403],
    ["/do", { origin: "http://example.com" }, 403],
    ["/do", { origin: "https://example.com.example.org" }, 403],
    ["/do", { "sec-fetch-site": "same-site", origin: "https://blog.example.com" }, 403],
    ["/do", { "sec-fetch-site": "cross-site", origin: "https://example.com" }, 403],
    ["/partner", { "sec-fetch-site": "cross-site", origin: "https://shop.example.org" }, 204],
    ["/api", { "sec-fetch-site": "cross-site" }, 204],
  ])("POST %s with %j gives %i", async (path, headers, status) => {
    await using app = await serve(parts, { env });
    expect(
      (await app.request(`http://127.0.0.1:8080${path}`, { method: "POST", headers })).status,
    ).toBe(status);
  });

  test("takes a token by field or header, only from the browser that it was made for", async () => {
    await using app = await serve(parts, { env });
    const [mine, theirs] = [app.browser(), app.browser()];
    const [, token, field] = /data-token="(.+?)".*value="(.+?)"/.exec(
      await (await mine.get("/form")).text(),
    );
    await theirs.get("/form");
    const send = async (browser, fields, headers) =>
      (await browser.post("/do", fields, { headers: { origin: "null", ...headers } })).status;
    expect(await send(mine, { _csrf: field, a: "x" })).toBe(204);
    expect(await send(mine, {}, { "x-csrf-token": token })).toBe(204);
    expect(await send(mine, { _csrf: `${token}x` })).toBe(403);
    expect(await send(theirs, { _csrf: token })).toBe(403);
    expect(await send(app.browser(), { _csrf: token })).toBe(403);
  });
});

test("a flash message shows once, cannot be forged, and never outgrows its cookie", async () => {
  const say = post("/say", { form: z.object({ text: z.array(z.string()) }) }, (ctx) => {
    for (const text of ctx.form.text) flash(ctx, text);
  });
  await using app = await serve({ routes: [say, get("/", takeFlash)] });
  const browser = app.browser();
  const shown = async () => (await (await browser.get("/")).json()).map(({ message }) => message);
  await browser.post("/say", { text: ["Saved; é", "<b>"] });
  expect([await shown(), await shown()]).toEqual([["Saved; é", "<b>"], []]);
  await browser.post("/say", { text: Array(9).fill("語".repeat(2000)) });
  expect(browser.cookies.get("bothy_flash").length).toBeLessThan(4000);
  expect((await shown()).at(-1)).toMatch(/^語{399}…$/);
  browser.cookies.set("bothy_flash", `${btoa('[{"message":"forged"}]')}.x`);
  expect(await shown()).toEqual([]);
});
