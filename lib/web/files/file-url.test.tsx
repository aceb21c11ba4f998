import { fileUrl, get, lookup, mount, withCtx } from "bothy";
import { Hono } from "hono";
import { afterEach, expect, test, vi } from "vitest";
import { filesApp, post } from "./files.fixture.ts";

const hourMs = 60 * 60 * 1000;
const start = Date.parse("2031-01-01T00:00:00Z");
const at = (hours) => vi.useFakeTimers({ toFake: ["Date"], now: start + hours * hourMs });
afterEach(() => vi.useRealTimers());

test("an address stays the same for a period, and works until the next one ends", async () => {
  const { app, store } = await filesApp();
  const file = await store("hello");
  at(0);
  const address = fileUrl(app, file);
  const brief = fileUrl(app, file, { lifetimeSeconds: 60 });
  at(1 / 60);
  await expect(app.request(brief)).toHaveStatus(200);
  at(2 / 60);
  await expect(app.request(brief)).toHaveStatus(403);
  at(11.99);
  expect(fileUrl(app, file)).toBe(address);
  at(12);
  expect(fileUrl(app, file)).not.toBe(address);

  at(23);
  const { headers } = await app.request(address);
  expect(headers.get("cache-control")).toBe("private, max-age=3600, immutable");
  at(24);
  const late = await app.request(address, { headers: { "if-none-match": headers.get("etag") } });
  await expect(late).toHaveStatus(403);
  await expect(late).toShowText("has expired");
});

test("a public field's address never expires, unless a lifetime is given", async () => {
  const { app, store, put } = await filesApp();
  const file = await store("hello");
  const row = await lookup(app, post, (await put({ file, logo: file })).id);
  at(0);
  const address = fileUrl(app, row.logo);
  const expiring = [fileUrl(app, row.file), fileUrl(app, row.logo, { lifetimeSeconds: 60 })];

  at(1_000_000);
  expect(fileUrl(app, row.logo)).toBe(address);
  expect(fileUrl(app, file, { lifetimeSeconds: Number.POSITIVE_INFINITY })).toBe(address);
  const response = await app.request(address);
  expect(response.headers.get("cache-control")).toBe("public, max-age=31536000, immutable");
  for (const other of expiring) await expect(app.request(other)).toHaveStatus(403);
});

test("an edited address is refused, and an added parameter changes nothing", async () => {
  const { app, store } = await filesApp();
  const address = fileUrl(app, await store("hello"));
  const edits = ["/_bothy/file", address.slice(0, -1), `${address}A`, `${address}.`];
  for (let index = address.length - 1; index > address.indexOf("="); index -= 5) {
    const other = address[index] === "A" ? "B" : "A";
    edits.push(address.slice(0, index) + other + address.slice(index + 1));
  }
  for (const edit of edits) await expect(app.request(edit)).toHaveStatus(403);
  expect(await (await app.request(`${address}&width=9&utm_source=mail`)).text()).toBe("hello");
});

test("an address that an old secret signed works only while APP_SECRET_OLD lists it", async () => {
  const [old, current] = ["0123456789abcdef".repeat(2), "fedcba9876543210".repeat(2)];
  const { app, store } = await filesApp([], { APP_SECRET: current, APP_SECRET_OLD: old });
  const file = await store("hello");
  const signedWith = (APP_SECRET) =>
    fileUrl({ ...app, parts: new Map(), config: { ...app.config, APP_SECRET } }, file);
  await expect(app.request(signedWith(old))).toHaveStatus(200);
  await expect(app.request(signedWith(`${old}0`))).toHaveStatus(403);
});

test("options are checked even where there is no file", async () => {
  const { app, store } = await filesApp();
  expect([fileUrl(app, null), fileUrl(app, undefined, { width: 4096 })]).toEqual([
    undefined,
    undefined,
  ]);
  for (const [options, message] of [
    [{ widht: 1 }, 'Did you mean "width"'],
    ...[0, -1, 1.5, 4097, Number.NaN, "40", null].map((width) => [{ width }, "from 1 to 4096"]),
    [{ height: 0 }, "height must be"],
    [{ width: 1, height: 1, fit: "crop" }, "one of cover, contain"],
    [{ fit: "cover" }, "needs a width"],
    ...[0, 0.5, Number.NaN].map((lifetimeSeconds) => [{ lifetimeSeconds }, "above 0"]),
  ]) {
    expect(() => fileUrl(app, undefined, options)).toThrow(message);
  }

  const file = await store("hello");
  expect(() => fileUrl(app, file.id)).toThrow("expected the value of an attachment field");
  expect(fileUrl(app, file, { width: 100 })).toBe(fileUrl(app, file));
  expect(fileUrl(app, file, { absolute: true })).toBe(app.config.BASE_URL + fileUrl(app, file));
});

test("it reads neither the user nor the session, so a live view's render stays shared", async () => {
  const { app, store } = await filesApp();
  const read = new Set();
  const watched = new Proxy(
    { ...app, user: undefined, session: undefined },
    { get: (ctx, key) => read.add(key) && ctx[key] },
  );
  fileUrl(watched, await store("hello"));
  expect(read).toContain("config");
  expect([read.has("user"), read.has("session")]).toEqual([false, false]);
});

test("a static page is rendered again before its addresses expire, and no sooner", async () => {
  let file;
  let renders = 0;
  const page = withCtx((ctx) => {
    renders++;
    return fileUrl(ctx, file);
  });
  const { app, store } = await filesApp([{ static: { "/terms": page } }]);
  file = await store("hello");
  for (const hours of [0, 11, 100]) {
    at(hours);
    const address = /\/_bothy\S+/.exec(await (await app.request("/terms")).text())[0];
    await expect(app.request(address)).toHaveStatus(200);
  }
  expect(renders).toBe(2);
});

test("no route of the app takes the address, and no list of routes shows it", async () => {
  const rest = new Hono().all("*", (c) => c.text("mounted"));
  const routes = [get("/:a/:b", () => "two"), mount("/", rest)];
  const { app, store } = await filesApp([{ routes }], { API_DOCS: "true" });
  expect(await (await app.request(fileUrl(app, await store("hello")))).text()).toBe("hello");
  await expect(app.request("/_bothy/files")).toShowText("two");
  await expect(app.request("/_bothy/file", { method: "PUT" })).toHaveStatus(403);
  expect(JSON.stringify(app.routes)).not.toContain("_bothy/file");
});
