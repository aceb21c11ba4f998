import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { Readable } from "node:stream";
import { get, group, middleware, mount, respond, useServer } from "bothy";
import { testSystem } from "bothy/test";
import { Hono } from "hono";
import { compress } from "hono/compress";
import { etag } from "hono/etag";
import { streamSSE } from "hono/streaming";
import { timeout } from "hono/timeout";
import { afterAll, describe, expect, test } from "vitest";
import { createOpenTabs } from "../../cli/dev/open-tabs.ts";

const root = mkdtempSync(`${tmpdir()}/bothy-head-`);
mkdirSync(`${root}/public`);
writeFileSync(`${root}/public/small.html`, "<body>é</body>");
writeFileSync(`${root}/public/large.html`, "x".repeat(300_000));
afterAll(() => rmSync(root, { recursive: true }));

const env = { PORT: "0", LOG_LEVEL: "silent" };
const after = (act) => async (c, next) => {
  await next();
  return act(c);
};
const replaceWith = (make) =>
  after(async (c) => {
    c.res = await make(c.res);
  });
const inDev = (app) => createOpenTabs({ urls: [], folder: root }).equip(app);
const using =
  (...use) =>
  (app) => ({ ...app, use });

const surroundings = {
  "no Hono middleware": using(),
  "middleware that adds a header": using(after((c) => c.header("x-late", "1"))),
  "compress()": using(compress()),
  dev: inDev,
};
const visit = { accept: "text/html", "accept-encoding": "gzip" };

describe.each(Object.entries(surroundings))("with %s", (_, surround) => {
  test("each stream that is not sent to its end is cancelled", async () => {
    const open = new Set();
    let made = 0;
    function endless(init = { headers: { "content-type": "text/html" } }) {
      const id = made++;
      open.add(id);
      const pull = (out) => out.enqueue(crypto.getRandomValues(new Uint8Array(20_000)));
      return new Response(new ReadableStream({ pull, cancel: () => void open.delete(id) }), init);
    }
    const events = (c) =>
      streamSSE(c, async (stream) => {
        const id = made++;
        open.add(id);
        while (!stream.aborted) await stream.writeSSE({ data: "x".repeat(20_000) });
        open.delete(id);
      });
    const fail = () => {
      throw new Error("late");
    };
    const late = Promise.withResolvers();
    const behind = (...use) => [{ use }, () => endless()];

    const cases = {
      response: [{}, () => endless()],
      reply: [{}, () => respond(endless(), { status: 201 })],
      events: [{}, (ctx) => events(ctx.hono)],
      step: behind(middleware(() => endless())),
      "step-304": behind(middleware(() => respond(endless(), { status: 304 }))),
      "bare-stream": [{}, () => endless().body],
      "node-stream": [{}, () => Readable.fromWeb(endless().body)],
      early: behind(() => endless()),
      204: [{}, () => respond(endless(), { status: 204 })],
      304: [{}, () => respond(endless(), { status: 304 })],
      "bad-header": [{}, () => respond(endless(), { headers: { "a b": "c" } })],
      replaced: behind(replaceWith(() => new Response("other"))),
      "replaced-by-stream": behind(replaceWith(() => endless())),
      "replaced-by-304": behind(replaceWith(() => new Response(null, { status: 304 }))),
      piped: behind(
        replaceWith((res) => new Response(res.body.pipeThrough(new TransformStream()))),
      ),
      "returned-late": behind(after(() => endless())),
      "late-bad-header": behind(after((c) => c.header("x-a", "\x01"))),
      "bad-hono-status": [{}, (ctx) => ctx.hono.status(99) ?? endless().body],
      failed: behind(after(fail)),
      "replaced-and-failed": behind(
        after(fail),
        replaceWith(() => endless()),
      ),
    };
    const routes = [
      ...Object.entries(cases).map(([name, rest]) => get(`/${name}`, ...rest)),
      mount("/mounted", new Hono().get("/", () => endless()).get("/events", events)),
      mount(
        "/zipped",
        new Hono().use(compress()).get("/", () => endless()),
      ),
      get("/timed-out", { use: [timeout(1)] }, () => late.promise.then(() => endless())),
    ];
    await using app = await testSystem(surround({ features: [{ routes }], env }), [useServer]);

    for (const name of [...Object.keys(cases), "mounted", "mounted/events", "zipped"]) {
      for (const method of ["HEAD", "GET"]) {
        const madeBefore = made;
        const response = await fetch(`${app.server.url}/${name}`, { method, headers: visit });
        await response.body?.cancel();
        expect(made, `${method} ${name}`).toBeGreaterThan(madeBefore);
        await expect.poll(() => open.size, { message: `${method} ${name}`, interval: 2 }).toBe(0);
      }
    }

    expect((await app.request("/timed-out")).status).toBe(504);
    const madeBefore = made;
    late.resolve();
    await expect.poll(() => [made, open.size], { interval: 2 }).toEqual([madeBefore + 1, 0]);
  });

  test("HEAD has the status, type, length and encoding of GET", async () => {
    const bodies = {
      page: () => <body>é</body>,
      long: () => <body>{"é".repeat(2000)}</body>,
      data: () => ({ name: "é" }),
      nothing: () => undefined,
      bytes: () => respond(new Uint8Array(7), { headers: { "content-type": "image/png" } }),
      response: () => new Response("é"),
      untyped: () => new Response(new Uint8Array(7), { headers: { "x-a": "b" } }),
      "untyped-with-cookie": () =>
        new Response(new Uint8Array(7), { headers: { "set-cookie": "a=b" } }),
      html: (ctx) => ctx.hono.html("<body>é</body>"),
    };
    const longer = replaceWith(async (res) => new Response(`${await res.text()} and more`));
    const plain = Object.entries(bodies).map(([name, handler]) => get(`/${name}`, handler));
    const routes = [
      ...plain,
      group("/tagged", { use: [etag()] }, plain),
      group("/longer", { use: [longer] }, plain),
    ];
    const features = [{ routes, static: { "/static": <body>é</body> } }];
    await using app = await testSystem(surround({ root, features, env }), [useServer]);

    const paths = app.routes
      .filter((route) => route.feature !== "built in")
      .map(({ path }) => path);
    const summaryOf = async (path, method) => {
      const response = await fetch(app.server.url + path, { method, headers: visit });
      await response.arrayBuffer();
      const { status, headers } = response;
      const described = ["type", "length", "encoding"].map((key) => headers.get(`content-${key}`));
      return [status, ...described];
    };
    for (const path of [...paths, "/small.html", "/large.html", "/missing"]) {
      expect(await summaryOf(path, "HEAD"), path).toEqual(await summaryOf(path, "GET"));
    }
    const { length } = await (await app.request("/page")).bytes();
    const head = await app.request("/page", { method: "HEAD" });
    expect([head.headers.get("content-length"), head.body]).toEqual([String(length), null]);
  });
});

test("a stream is cancelled if its client left before the handler returned", async () => {
  const client = new AbortController();
  const cancelled = Promise.withResolvers();
  const handler = async (ctx) => {
    client.abort();
    await new Promise((resolve) => ctx.hono.req.raw.signal.addEventListener("abort", resolve));
    return new Response(new ReadableStream({ cancel: () => cancelled.resolve(true) }));
  };
  await using app = await testSystem({ features: [{ routes: [get("/", handler)] }], env }, [
    useServer,
  ]);
  await expect(fetch(app.server.url, { signal: client.signal })).rejects.toThrow();
  expect(await cancelled.promise).toBe(true);
});

test("a replaced body can still be read, however late, by the stream that replaced it", async () => {
  async function* framed(res) {
    yield Buffer.from("[");
    await new Promise((resolve) => setTimeout(resolve, 5));
    yield* res.body;
    yield Buffer.from("]");
  }
  const use = [replaceWith((res) => new Response(ReadableStream.from(framed(res))))];
  const routes = [get("/", { use }, () => new Response("inner"))];
  await using app = await testSystem({ features: [{ routes }] });
  expect(await (await app.request("/")).text()).toBe("[inner]");
});

test("in dev, a page gets the reload script whether it is streamed or not", async () => {
  const features = [{ routes: [get("/", () => <body>é</body>)] }];
  await using app = await testSystem(inDev({ root, features }));
  const textOf = async (path) => (await app.request(path, { headers: visit })).text();
  expect(await textOf("/")).toMatch(/é<script [^>]+dev\.js[^>]+><\/script><\/body>$/);
  expect(await textOf("/large.html")).toMatch(/^x{300000}<script [^>]+dev\.js/);
});
