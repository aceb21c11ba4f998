import { Hono } from "hono";
import { compress } from "hono/compress";
import { expect, test } from "vitest";
import {
  expandIPv6,
  getMimeType,
  keepingBodyOfHead,
  parseAccept,
  splitRoutingPath,
  usesCompress,
} from "./hono-internals.ts";

test("parseAccept lists each range with its quality, refused ones too", () => {
  const ranges = parseAccept("text/csv;charset=utf-8, image/*;q=0.5, */*;q=0");
  expect(ranges.map(({ type, q }) => [type, q])).toEqual([
    ["text/csv", 1],
    ["image/*", 0.5],
    ["*/*", 0],
  ]);
});

test("expandIPv6 writes eight groups of four digits", () => {
  expect(expandIPv6("2001:db8::1")).toBe("2001:0db8:0000:0000:0000:0000:0000:0001");
});

test.each([
  ["/public/a.b/index.html", "text/html; charset=utf-8"],
  ["main.js", "text/javascript; charset=utf-8"],
  ["style.css", "text/css; charset=utf-8"],
  ["favicon.ico", "image/x-icon"],
  ["notes.unknown", undefined],
  ["LICENSE", undefined],
])("getMimeType of %s is %s", (file, type) => {
  expect(getMimeType(file)).toBe(type);
});

test.each([
  ["/", [""]],
  ["/posts/:id?", ["posts", ":id?"]],
  ["/posts/", ["posts", ""]],
  ["/:date{[0-9]{4}/[0-9]{2}}/*", [":date{[0-9]{4}/[0-9]{2}}", "*"]],
])("splitRoutingPath splits %s", (path, segments) => {
  expect(splitRoutingPath(path)).toEqual(segments);
});

test("keepingBodyOfHead gets GET's body from an app whose handlers see HEAD", async () => {
  const app = new Hono().get("/", (c) => c.text(c.req.method));
  const head = () => new Request("http://localhost/", { method: "HEAD" });
  expect((await app.fetch(head())).body).toBe(null);
  expect(await (await app.fetch(keepingBodyOfHead(head()))).text()).toBe("HEAD");
});

test("usesCompress finds the middleware, also in an inner app that handles its own errors", () => {
  const inner = new Hono().use(compress()).onError((_, c) => c.text("failed"));
  const apps = [inner, new Hono().route("/a", inner), new Hono().get("/", (c) => c.text("a"))];
  expect(apps.map(usesCompress)).toEqual([true, true, false]);
});
