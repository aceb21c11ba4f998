import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { Assets, feature, withCtx } from "bothy";
import { testSystem } from "bothy/test";
import { afterAll, beforeAll, expect, test } from "vitest";

const root = mkdtempSync(join(tmpdir(), "bothy-files-"));
const files = {
  "public/digits.txt": "0123456789",
  "public/a b/index.html": "folder",
  "public/.env": "hidden",
  "public/.well-known/security.txt": "contact",
  "outside.txt": "hidden",
  "build/assets.json": '["/assets/style-1.css","/assets/main-1.js"]',
  "build/public/assets/main-1.js": "plain",
  "build/public/assets/main-1.js.br": "brotli",
  "build/public/assets/main-1.js.gz": "gzip",
};
let app;

beforeAll(async () => {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), text);
  }
  const pages = {
    "/about/": (
      <head>
        <Assets />
        {withCtx((ctx) => String("hono" in ctx))}
      </head>
    ),
  };
  app = await testSystem({ root, features: [feature({ static: pages })] });
});

afterAll(async () => {
  await app.close();
  rmSync(root, { recursive: true });
});

const text = async (path, headers) => (await app.request(path, { headers })).text();

test("public files are served with a type and an ETag that saves sending them again", async () => {
  const { headers } = await app.request("/digits.txt");
  expect(headers.get("content-type")).toMatch(/^text\/plain/);
  expect(
    (
      await app.request("/digits.txt", {
        headers: { "if-none-match": `"x", W/${headers.get("etag")}` },
      })
    ).status,
  ).toBe(304);
  expect([await text("/a%20b/"), await text("/.well-known/security.txt")]).toEqual([
    "folder",
    "contact",
  ]);
});

test.each([
  [{ range: "bytes=2-4" }, 206, "bytes 2-4/10", "234"],
  [{ range: "bytes=8-" }, 206, "bytes 8-9/10", "89"],
  [{ range: "bytes=-3" }, 206, "bytes 7-9/10", "789"],
  [{ range: "bytes=8-99" }, 206, "bytes 8-9/10", "89"],
  [{ range: "bytes=10-" }, 416, "bytes */10", expect.any(String)],
  [{ range: "lines=1" }, 200, null, "0123456789"],
  [{ range: "bytes=2-4", "if-range": '"older"' }, 200, null, "0123456789"],
])("a request with %j gets %i", async (headers, ...expected) => {
  const response = await app.request("/digits.txt", { headers });
  expect([response.status, response.headers.get("content-range"), await response.text()]).toEqual(
    expected,
  );
});

test.each([
  "/.env",
  "/%2eenv",
  "/..%2foutside.txt",
  "/..%5coutside.txt",
  "/assets/..%2f..%2fassets.json",
  "/%ff",
  "/a%20b",
])("%s is not found", async (path) => {
  expect((await app.request(path)).status).toBe(404);
});

test("built assets are cached for good, and sent precompressed where that is accepted", async () => {
  const { headers } = await app.request("/assets/main-1.js", {
    headers: { "accept-encoding": "gzip, br" },
  });
  expect(Object.fromEntries(headers)).toMatchObject({
    "cache-control": expect.stringContaining("immutable"),
    "content-encoding": "br",
    vary: "Accept-Encoding",
  });
  expect(await text("/assets/main-1.js", { "accept-encoding": "br;q=0, gzip" })).toBe("gzip");
  expect(await text("/assets/main-1.js")).toBe("plain");
});

test("a static page links the built assets, never sees the request, and has an ETag", async () => {
  const response = await app.request("/about/");
  expect(await response.text()).toBe(
    '<head><link rel="stylesheet" href="/assets/style-1.css"/><script type="module" src="/assets/main-1.js"></script>false</head>',
  );
  expect(
    (await app.request("/about/", { headers: { "if-none-match": response.headers.get("etag") } }))
      .status,
  ).toBe(304);
});

test("/healthz answers", async () => {
  expect(await (await app.request("/healthz")).json()).toEqual({ status: "ok" });
});
