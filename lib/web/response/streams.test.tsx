import { Readable } from "node:stream";
import { feature, get, respond } from "bothy";
import { afterAll, beforeAll, expect, test } from "vitest";
import { z } from "zod";
import { serve } from "./serve.fixture.ts";

let app;
const handlers = new Map();
beforeAll(async () => {
  const run = (ctx) => handlers.get(ctx.params.id)(ctx);
  const setLate = async (c, next) => {
    await next();
    c.header("trailer", "x-sum");
  };
  const routes = [
    get("/any/:id", run),
    get("/html/:id", { produces: ["text/html"] }, run),
    get("/rows/:id", { responses: { 200: z.array(z.object({ a: z.int() })) } }, run),
    get("/late/:id", { use: [setLate] }, run),
  ];
  app = await serve({ features: [feature({ routes })] });
});
afterAll(() => app.close());

/** Returns an address at which a route runs this handler. */
function pathTo(handler, route = "any") {
  const id = String(handlers.size);
  handlers.set(id, handler);
  return `/${route}/${id}`;
}
const as = (type, content, more) =>
  respond(content, { headers: { "content-type": type, ...more } });
const nextTurn = () => new Promise((resolve) => setImmediate(resolve));

test("what a source is sent as does not depend on when its first item comes", async () => {
  const kinds = [(items) => items, (items) => ReadableStream.from(items), Readable.from];
  const contents = [[<p key="a" />, "<"], [{ a: 1, b: 2 }], ["<", "b"], [Buffer.from("a")], []];
  const ways = [
    ["any", (source) => source],
    ["any", (source) => as("text/html", source)],
    ["any", (source) => as("image/svg+xml", source)],
    ["any", (source) => as("application/json", source)],
    ["html", (source) => source],
    ["rows", (source) => source],
  ];
  async function answer(kind, items, [route, wrap], gate) {
    async function* source() {
      await gate;
      yield* items;
    }
    const response = await app.request(pathTo(() => wrap(kind(source())), route));
    const { status, headers } = response;
    const text = await response.text().catch(() => "cut off");
    return [status, headers.get("content-type"), headers.get("cache-control"), response.ok && text];
  }
  const answers = (gate) =>
    Promise.all(
      kinds.flatMap((kind) =>
        contents.flatMap((items) => ways.map((way) => answer(kind, items, way, gate))),
      ),
    );

  const early = await answers();
  expect(early[1]).toEqual([200, "text/html", "private, no-cache", "<p></p>&lt;"]);

  // The gate opens only once the status of a later, silent stream has stopped waiting.
  const gate = Promise.withResolvers();
  const late = answers(gate.promise);
  await nextTurn();
  const silent = await app.request(pathTo(() => new Readable({ read() {} })));
  await silent.body.cancel();
  gate.resolve();
  expect(await late).toEqual(early);
});

test.each([
  ["text", "a", (source) => as("text/plain", source)],
  ["data", 1, (source) => source],
])("a generator of %s that never waits lets other work run", async (_, item, wrap) => {
  let hasTurned = false;
  let count = 0;
  function* source() {
    for (; !hasTurned && count < 200_000; count++) {
      if (count === 10) setImmediate(() => (hasTurned = true));
      yield item;
    }
  }
  await (await app.request(pathTo(() => wrap(source())))).text();
  expect(count).toBeLessThan(200_000);
});

test("a generator may fill one buffer again and again", async () => {
  async function* source() {
    const buffer = Buffer.alloc(2);
    for (const letter of "abc") yield buffer.fill(letter);
  }
  expect(await (await app.ask(pathTo(source))).text()).toBe("aabbcc");
});

test("a client that leaves before the first item stops the source", async () => {
  const client = new AbortController();
  const stream = new Readable({ objectMode: true, read: () => client.abort() });
  const path = pathTo(() => stream);
  await expect(app.ask(path, { signal: client.signal })).rejects.toThrow();
  await expect.poll(() => stream.destroyed, { interval: 5 }).toBe(true);
});

test("events do not wait for their first chunk, wherever their type is set", async () => {
  const type = "text/event-stream";
  const silent = () => new Response(new ReadableStream());
  for (const handler of [
    () => as(type, silent()),
    (ctx) => ctx.hono.header("content-type", type) ?? silent(),
    (ctx) => ctx.hono.header("content-type", type) ?? new ReadableStream(),
  ]) {
    let response;
    app.request(pathTo(handler)).then((ready) => (response = ready));
    for (let turn = 0; turn < 20; turn++) await nextTurn();
    expect(response?.headers.get("content-type")).toBe(type);
    await response.body.cancel();
  }
});

test("headers that would break the framing are dropped", async () => {
  const streamed = (headers) => () => as("text/plain", Readable.from(["a", "b"]), headers);
  for (const path of [
    pathTo(() => as("text/plain", "ab", { trailer: "x-sum" })),
    pathTo(() => as("text/plain", "ab"), "late"),
    pathTo(streamed({ "content-length": "abc" })),
    pathTo(streamed({ "content-length": "2", "transfer-encoding": "chunked" })),
  ]) {
    const response = await app.ask(path);
    expect([response.status, await response.text()]).toEqual([200, "ab"]);
    expect((await app.ask(path, { method: "HEAD" })).status).toBe(200);
  }
});
