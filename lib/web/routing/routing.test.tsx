import {
  del,
  feature,
  get,
  group,
  httpError,
  post,
  redirect,
  respond,
  startSystem,
  urlFor,
  wantsFragment,
} from "bothy";
import { testSystem } from "bothy/test";
import { setCookie } from "hono/cookie";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";

const serve = (parts, rest) => testSystem({ features: [feature(parts)], ...rest });
const htmx = { headers: { "hx-request": "true" } };

test("a handler's markup is HTML, its data JSON, and nothing a 204", async () => {
  await using app = await serve({
    routes: [
      get("/page", async () => <p>{"a < b"}</p>),
      get("/list", () => ["a", "b"].map((item) => <li>{item}</li>)),
      get("/data", () => ({ tags: new Set(["a"]), big: 5n })),
      get("/own", () => new Response("own", { status: 202 })),
      get("/csv", () => respond("a,b", { status: 201, headers: { "Content-Type": "text/csv" } })),
      get("/none", () => {}),
    ],
  });
  const seen = async (path) => {
    const response = await app.request(path);
    return [
      response.status,
      response.headers.get("content-type")?.split(";")[0],
      await response.text(),
    ];
  };
  expect(await seen("/page")).toEqual([200, "text/html", "<p>a &lt; b</p>"]);
  expect(await seen("/list")).toEqual([200, "text/html", "<li>a</li><li>b</li>"]);
  expect(await seen("/data")).toEqual([200, "application/json", '{"tags":["a"],"big":"5"}']);
  expect(await seen("/own")).toEqual([202, "text/plain", "own"]);
  expect(await seen("/csv")).toEqual([201, "text/csv", "a,b"]);
  expect(await seen("/none")).toEqual([204, undefined, ""]);
});

test("a status, header or cookie set through ctx.hono reaches the response", async () => {
  const handler = (ctx) => {
    ctx.hono.status(201);
    ctx.hono.header("cache-control", "max-age=5");
    setCookie(ctx.hono, "a", "1");
    setCookie(ctx.hono, "b", "2");
    return ctx.query.own ? ctx.hono.text("hi") : <p>hi</p>;
  };
  await using app = await serve({
    routes: [get("/", { query: z.object({ own: z.boolean().optional() }) }, handler)],
  });
  for (const path of ["/", "/?own=true"]) {
    const { status, headers } = await app.request(path);
    expect([status, headers.get("cache-control"), headers.getSetCookie()]).toEqual([
      201,
      "max-age=5",
      ["a=1; Path=/", "b=2; Path=/"],
    ]);
  }
});

test("groups nest, parameters are coerced, and the more exact route wins in any order", async () => {
  const echo = (label) => (ctx) => [label, ctx.params];
  await using app = await serve({
    routes: [
      group("/org/:org", { params: z.object({ org: z.int() }) }, [
        group("/posts", [
          get("/:slug", echo("slug")),
          get("/:id{[0-9]+}", { params: z.object({ id: z.int() }) }, echo("id")),
          get("/new", echo("new")),
        ]),
      ]),
    ],
  });
  const json = async (path) => (await app.request(path)).json();
  expect(await json("/org/1/posts/new")).toEqual(["new", { org: 1 }]);
  expect(await json("/org/1/posts/42")).toEqual(["id", { org: 1, id: 42 }]);
  expect(await json("/org/1/posts/caf%C3%A9%2F")).toEqual(["slug", { org: 1, slug: "café/" }]);
  expect((await app.request("/org/x/posts/new")).status).toBe(404);
});

test("HEAD, 404, 405 with Allow, OPTIONS and a stray slash", async () => {
  await using app = await serve({
    routes: [get("/a", () => <p>é</p>), post("/a", () => {})],
    static: { "/b/": <p>b</p> },
  });
  const head = await app.request("/a", { method: "HEAD" });
  expect([head.status, head.headers.get("content-length"), await head.text()]).toEqual([
    200,
    "9",
    "",
  ]);
  const missing = await app.request("/nowhere");
  expect([missing.status, missing.headers.get("x-content-type-options")]).toEqual([404, "nosniff"]);
  for (const [method, status] of [
    ["DELETE", 405],
    ["OPTIONS", 204],
  ]) {
    const response = await app.request("/a", { method });
    expect([response.status, response.headers.get("allow")]).toEqual([
      status,
      "GET, HEAD, POST, OPTIONS",
    ]);
  }
  expect((await app.request("/b?x=1")).headers.get("location")).toBe("/b/?x=1");
  expect((await app.request("/a/")).headers.get("location")).toBe("/a");
});

test("urlFor fills and escapes parameters, and links use BASE_URL", async () => {
  const routes = [
    get("/", { name: "home" }, () => {}),
    get("/p/:id{[a-z /]+}/:tab?", { name: "post" }, () => {}),
    get("/u/:id/", { name: "user" }, () => {}),
  ];
  await using app = await serve({ routes }, { env: { BASE_URL: "https://example.com" } });
  expect(urlFor(app, "home")).toBe("/");
  expect(urlFor(app, "post", { id: "a b/c", q: ["x&y", 2], none: undefined })).toBe(
    "/p/a%20b/c?q=x%26y&q=2",
  );
  expect(urlFor(app, "user", { id: "a/b?" }, { absolute: true })).toBe(
    "https://example.com/u/a%2Fb%3F/",
  );
  expect(() => urlFor(app, "psot")).toThrow('Did you mean "post"?');
  expect(() => urlFor(app, "user")).toThrow("id of /u/:id/ is missing");
  expect(() => urlFor(app, "user", { id: ".." })).toThrow('cannot be ".."');
  expect(() => urlFor(app, "post", { id: 7 })).toThrow('cannot be "7"');
  expect(app.routes).toContainEqual(
    expect.objectContaining({ method: "GET", path: "/u/:id/", name: "user" }),
  );
});

test("redirect is a 303, an HX-Redirect for htmx, and cannot split a header", async () => {
  const shared = redirect("/é\r\nx: y?a=%20");
  await using app = await serve({ routes: [get("/", () => shared)] });
  const [plain, swapped] = [await app.request("/"), await app.request("/", htmx)];
  expect([plain.status, plain.headers.get("location")]).toEqual([303, "/%C3%A9%0D%0Ax:%20y?a=%20"]);
  expect([
    swapped.status,
    swapped.headers.get("location"),
    swapped.headers.get("hx-redirect"),
  ]).toEqual([200, null, plain.headers.get("location")]);
});

test.each([
  [{}, false],
  [{ "hx-request": "true", "hx-request-type": "partial" }, true],
  [{ "hx-request": "true", "hx-request-type": "full", "hx-boosted": "true" }, false],
  [{ "hx-request": "true", "hx-history-restore-request": "true" }, false],
])("wantsFragment for %j is %s", async (headers, expected) => {
  await using app = await serve({ routes: [get("/", wantsFragment)] });
  expect(await (await app.request("/", { headers })).json()).toBe(expected);
});

describe("a mistake names its feature at start:", () => {
  const ok = () => {};
  test.each([
    [
      { apiRoutes: [get("/a/:other", ok)] },
      /second \(features\[1\]\): the route GET \/a\/:other is taken by GET \/a\/:id in first/,
    ],
    [{ routes: [del("/z", { name: "a" }, ok)] }, /second .*the route name "a" is taken/],
    [{ static: { "/s": "again" } }, /second .*GET \/s is taken/],
    [
      { routes: [get("/z", { fomr: z.object({}) }, ok)] },
      /second .*"fomr" is not an option\. Did you mean "form"\?/,
    ],
    [{ routes: [get("/z", { form: { a: z.string() } }, ok)] }, /"form" must be a Zod schema/],
    [{ routes: [get("z", ok)] }, /must start with "\/"/],
    [{ routes: [get("/:id{[0-9}", ok)] }, /second .*Invalid regular expression/],
    [{ routes: [undefined] }, /expected a route/],
    [{ static: { "/../x": "out" } }, /static path/],
  ])("%#", async (parts, message) => {
    const first = feature({
      name: "first",
      routes: [get("/a/:id", { name: "a" }, ok), get("/s", ok)],
    });
    await expect(
      startSystem({ features: [first, feature({ name: "second", ...parts })] }, []),
    ).rejects.toThrow(message);
  });
});

describe("an exception", () => {
  const broken = () => Promise.reject(new Error("the password is swordfish"));
  const parts = {
    routes: [
      get("/", broken),
      get("/gone", () => Promise.reject(httpError(410, "Gone <for> good"))),
    ],
    apiRoutes: [get("/api", broken)],
  };
  const env = { LOG_LEVEL: "silent" };

  test("shows only the request id, in a page, in JSON and to htmx", async () => {
    await using app = await serve(parts, { env });
    for (const [path, init, type] of [
      ["/", {}, "text/html"],
      ["/api", {}, "application/problem+json"],
      ["/", htmx, "text/plain"],
    ]) {
      const response = await app.request(path, init);
      const body = await response.text();
      expect([response.status, response.headers.get("content-type").split(";")[0]]).toEqual([
        500,
        type,
      ]);
      expect(body).toContain(response.headers.get("x-request-id"));
      expect(body).not.toMatch(/swordfish|routing\.test/);
    }
    expect((await app.request("/", htmx)).headers.get("hx-reswap")).toBe("none");
  });

  test("is logged with the request id", async () => {
    await using app = await serve(parts);
    const write = vi.spyOn(process.stdout, "write").mockImplementation(() => true);
    const id = (await app.request("/")).headers.get("x-request-id");
    const output = write.mock.calls.join("");
    write.mockRestore();
    expect(output).toContain("swordfish");
    expect(output).toContain(id.slice(0, 8));
  });

  test("with a 4xx status shows its message, in the app's own page if it has one", async () => {
    await using app = await serve(parts, {
      env,
      errorPage: (_, { status, message }) => (
        <h1>
          {status} {message}
        </h1>
      ),
    });
    expect(await (await app.request("/gone")).text()).toBe("<h1>410 Gone &lt;for&gt; good</h1>");
  });
});

test("DEBUG_REQUESTS says why each route matched or missed", async () => {
  const routes = [
    get("/a/:id{[0-9]+}", () => {}),
    get("/a/:slug", () => {}),
    post("/a/b", () => {}),
    get("/a", () => {}),
  ];
  await using app = await serve({ routes }, { env: { DEBUG_REQUESTS: "true", LOG_LEVEL: "info" } });
  const write = vi.spyOn(process.stdout, "write").mockImplementation(() => true);
  await app.request("/a/b");
  const output = write.mock.calls.join("");
  write.mockRestore();
  for (const line of [
    'missed: segment 2 is not ":id{[0-9]+}"',
    "GET /a/:slug  matched",
    "POST /a/b  missed: the method is GET",
    "GET /a  missed: the path has 2 segments",
  ]) {
    expect(output).toContain(line);
  }
});
