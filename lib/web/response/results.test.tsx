import { once } from "node:events";
import { createReadStream, openAsBlob, readFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import { feature, get, httpError, respond } from "bothy";
import * as fc from "fast-check";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { serve } from "./serve.fixture.ts";

let app;
let handler;
beforeAll(async () => {
  const run = (ctx) => handler(ctx);
  const routes = [get("/page", run), get("/chain", { use: [(_c, next) => next()] }, run)];
  app = await serve({ features: [feature({ routes, apiRoutes: [get("/api", run)] })] });
});
afterAll(() => app.close());

function ask(given, path = "/page", headers = {}) {
  handler = given;
  return app.ask(path, { headers });
}
async function answer(...question) {
  const response = await ask(...question);
  return [response.status, response.headers.get("content-type"), await response.text()];
}

const html = "text/html; charset=utf-8";
const json = "application/json";
const bytes = "application/octet-stream";
const htmx = { "hx-request": "true" };
const as = (type, content) => respond(content, { headers: { "content-type": type } });
const abc = () => new TextEncoder().encode("abc");
async function* slowly(...items) {
  for (const item of items) yield await new Promise((resolve) => setImmediate(resolve, item));
}

test.each([
  ["async items", () => ["a", "<"].map(async (x) => <i>{x}</i>), html, "<i>a</i><i>&lt;</i>"],
  [
    "nested lists",
    () => [[], [[<i />], Promise.resolve([<b />])], "<"],
    html,
    "<i></i><b></b>&lt;",
  ],
  ["a set of markup", () => new Set([<i />]), html, "<i></i>"],
  ["an iterator of markup", () => ["<", <i />].values(), html, "&lt;<i></i>"],
  ["an async generator of markup", () => slowly(<i />, <b />), html, "<i></i><b></b>"],
  ["a promise in respond", () => respond(Promise.resolve(<i />), {}), html, "<i></i>"],
  ["promises of data", () => [Promise.resolve({ a: 1 }), 2], json, '[{"a":1},2]'],
  ["a map's keys", () => new Map([["a", 1]]).keys(), json, '["a"]'],
  ["an async generator of data", () => slowly({ a: 1n }, 2), json, '[{"a":"1"},2]'],
  ["a stream of objects", () => Readable.from([{ a: 1 }]), json, '[{"a":1}]'],
  ["a map", () => new Map([["a", new Set([1])]]), json, '[["a",[1]]]'],
  ["methods and NaN", () => ({ a: Number.NaN, b() {}, c: {} }), json, '{"a":null,"c":{}}'],
  ["a symbol field", () => ({ a: 1, b: Symbol() }), json, '{"a":1}'],
  ["an empty boxed string", () => Object(""), json, '""'],
  ["a set's strings as JSON", () => as(json, new Set(["a", "b"]).values()), json, '["a","b"]'],
  ["a generator of JSON text", () => as(json, slowly("[1", "]")), json, "[1]"],
  ["an empty instance", () => [new (class {})(), new URL("a:b")], json, '[{},"a:b"]'],
  [
    "a page of results",
    () => ({ data: [1], [Symbol.asyncIterator]: slowly }),
    json,
    '{"data":[1]}',
  ],
  ["a blob", () => new Blob(["abc"]), bytes, "abc"],
  ["a file", () => new File(["abc"], "a", { type: "image/png" }), "image/png", "abc"],
  ["a web stream", () => ReadableStream.from(["a", abc().buffer]), bytes, "aabc"],
  ["a Node stream", () => Readable.from(["a", abc()]), bytes, "aabc"],
  ["an empty stream", () => new Blob([]).stream(), bytes, ""],
  ["a generator of bytes", () => slowly(abc(), abc()), bytes, "abcabc"],
  ["a generator of text", () => as("text/csv", slowly("é", "b", "c")), "text/csv", "ébc"],
  [
    "a query",
    () => new URLSearchParams({ a: "é" }),
    "application/x-www-form-urlencoded",
    "a=%C3%A9",
  ],
  ["data as another JSON", () => as("application/vnd.a", { a: 1 }), "application/vnd.a", '{"a":1}'],
  [
    "text to download",
    () => respond("a,b", { download: "A.CSV" }),
    "text/csv; charset=utf-8",
    "a,b",
  ],
  ["data to download", () => respond([1], { download: "a.csv" }), json, "[1]"],
  ["a wrong length", () => respond(abc(), { headers: { "content-length": "9" } }), bytes, "abc"],
  [
    "text that Hono gave a type",
    (ctx) => ctx.hono.header("content-type", "a/b") ?? "x",
    "a/b",
    "x",
  ],
])("%s is sent as what it is", async (_, given, type, body) => {
  for (const path of ["/page", "/chain"]) {
    expect(await answer(given, path)).toEqual([200, type, body]);
  }
});

test("files and forms arrive whole", async () => {
  const path = import.meta.filename;
  for (const given of [
    () => createReadStream(path, { highWaterMark: 999 }),
    () => openAsBlob(path),
  ]) {
    expect(await (await ask(given)).text()).toBe(readFileSync(path, "utf8"));
  }
  const form = new FormData();
  form.set("a", "é");
  const response = await ask(() => as("multipart/form-data", form));
  expect([...(await response.formData())]).toEqual([["a", "é"]]);
});

test("any view of any buffer sends the bytes that it covers", async () => {
  const views = [Int8Array, Uint8ClampedArray, Uint16Array, Float32Array, BigInt64Array, DataView];
  const buffers = [
    () => new ArrayBuffer(64),
    () => new SharedArrayBuffer(64),
    () => new ArrayBuffer(64, { maxByteLength: 99 }),
  ];
  const cases = [fc.constantFrom(...views), fc.constantFrom(...buffers), fc.nat(3), fc.nat(4)];
  const property = fc.asyncProperty(...cases, async (View, newBuffer, eighths, length) => {
    const buffer = newBuffer();
    const all = Array.from({ length: 64 }, (_, index) => index + 100);
    new Uint8Array(buffer).set(all);
    const start = eighths * 8;
    const covered = all.slice(start, start + length * (View.BYTES_PER_ELEMENT ?? 1));
    for (const [content, expected] of [
      [new View(buffer, start, length), covered],
      [buffer, all],
    ]) {
      handler = () => content;
      expect([...(await (await app.request("/api")).bytes())]).toEqual(expected);
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 40 });
});

test("an empty list is HTML only for a client that asks for a page", async () => {
  expect(await answer(() => [], "/page", htmx)).toEqual([200, html, ""]);
  expect(await answer(() => [[], false], "/page", htmx)).toEqual([200, html, ""]);
  const browser = { accept: "text/html" };
  expect(await answer(() => [[], []], "/page", browser)).toEqual([200, html, ""]);
  expect(await answer(() => [false, null], "/page", browser)).toEqual([200, json, "[false,null]"]);
  for (const [path, headers] of [
    ["/api", htmx],
    ["/page", {}],
    ["/page", { accept: json }],
  ]) {
    expect(await answer(() => [], path, headers)).toEqual([200, json, "[]"]);
  }
  expect((await ask(() => [])).headers.get("vary")).toContain("Accept");
});

class Money {
  #cents = 5;
  format() {
    return this.#cents;
  }
}
class Box {
  get size() {
    return 1;
  }
}

const missing = () => createReadStream("/no/such/file");
async function used(response) {
  await response.text();
  return response;
}
async function closedHandle() {
  await using handle = await open(import.meta.filename);
  return handle;
}
async function drained(stream) {
  await stream.toArray();
  return stream;
}

test.each([
  ["a function", () => () => 1, /function.*Call it/],
  ["a symbol", () => [Symbol()], /symbol under/],
  ["a list of buffers", () => [Buffer.from("a")], /Buffer.concat/],
  ["buffers to download", () => respond([Buffer.from("a")], { download: "a" }), /Buffer.concat/],
  ["only private fields", () => new Money(), /the Money/],
  ["only inherited getters", () => ({ a: new (class Crate extends Box {})() }), /the Crate/],
  ["an iterable in data", () => ({ a: { [Symbol.asyncIterator]: slowly } }), /under ..a/],
  ["an object as a header", () => respond(1, { headers: { "x-a": {} } }), /x-a was given an/],
  [
    "data that Hono calls an image",
    (ctx) => ctx.hono.header("content-type", "image/png") ?? { a: 1 },
    /cannot be sent as image/,
  ],
  ["NaN", () => Number.NaN, /no form for NaN/],
  ["a returned error", () => new Error("hidden"), /hidden/],
  ["an error in data", () => ({ a: [new Error()] }), /the Error/],
  ["markup in data", () => [{ a: <i /> }], /await render/],
  ["data among markup", () => [<i />, { a: 1 }], /both markup and/],
  ["a promise in data", () => ({ a: Promise.resolve(1) }), /Await it/],
  ["bytes in data", () => new Map([[1, abc()]]), /Uint8Array/],
  ["a blob in data", () => ({ a: new Blob([]) }), /Blob/],
  ["a Response in data", () => [new Response("")], /Response/],
  ["a file handle", closedHandle, /FileHandle/],
  ["a regular expression", () => /a/, /RegExp/],
  ["a cycle", () => ((a) => Object.assign(a, { a }))({}), /circular/],
  ["a rejected item", () => [<i />, Promise.reject(new Error("hidden"))], /hidden/],
  ["data as an image", () => as("image/png", { a: 1 }), /cannot be sent as image/],
  ["strings of no type", () => slowly("a"), /Array.fromAsync/],
  ["objects as text", () => as("text/csv", slowly({})), /Give text, bytes or markup/],
  ["a missing file", () => respond(missing(), { download: "a.csv" }), /ENOENT/],
  ["a missing file in a Response", () => new Response(Readable.toWeb(missing())), /ENOENT/],
  ["a used Response", () => used(new Response("a")), /read already/],
  ["a used stream", () => drained(Readable.from(["a"])), /read already/],
  ["Response.error()", () => Response.error(), /Response.error/],
  ...[0, 101, 600, 200.5, Number.NaN].flatMap((status) => [
    [`status ${status}`, () => respond("a", { status }), /not a status/],
    [`httpError(${status})`, () => Promise.reject(httpError(status)), /not a status/],
  ]),
  ["a bad status through Hono", (ctx) => ctx.hono.status(1000) ?? "a", /not a status/],
])("%s is a logged 500", async (_, given, logged) => {
  for (const path of ["/api", "/chain"]) {
    const response = await ask(given, path);
    expect(response.status).toBe(500);
    expect(response.headers.has("content-disposition")).toBe(false);
    expect(await response.text()).toContain(response.headers.get("x-request-id"));
    expect(app.logOf(response)).toMatch(logged);
  }
});

test("a stream that is not as long as it says is cut off", async () => {
  for (const length of ["3", "9"]) {
    const given = () =>
      respond(Readable.from(["aa", "bb", "cc"]), { headers: { "content-length": length } });
    await expect(answer(given)).rejects.toThrow();
  }
});

test("a returned httpError is answered as a thrown one", async () => {
  expect((await ask(() => httpError(404))).status).toBe(404);
});

test("events get their headers before the first, and a client that leaves stops them", async () => {
  const stream = new Readable({ read() {} });
  const response = await ask(() => as("text/event-stream", stream));
  stream.push("data: 1\n\n");
  const reader = response.body.getReader();
  expect(Buffer.from((await reader.read()).value).toString()).toBe("data: 1\n\n");
  await reader.cancel();
  await expect.poll(() => stream.destroyed, { interval: 5 }).toBe(true);
});

test("a stream that fails midway is logged, and does not pass for whole", async () => {
  const stream = new Readable({ read() {} });
  stream.push("a");
  handler = () => stream;
  const response = await app.request("/api");
  stream.destroy(new Error("The disk is gone"));
  await expect(response.text()).rejects.toThrow(response.headers.get("x-request-id"));
  expect(app.logOf(response)).toContain("The disk is gone");
});

describe("a response from fetch", () => {
  const text = "Long enough to shrink. ".repeat(50);
  const encoders = {
    gzip: gzipSync,
    br: brotliCompressSync,
    deflate: deflateSync,
    own: Buffer.from,
  };
  const upstream = createServer(({ url }, out) => {
    const body = encoders[url.slice(1)](text);
    out.writeHead(201, {
      "content-encoding": url.slice(1),
      "content-length": body.length,
      "set-cookie": ["a=1", "b=2"],
      connection: "close, x-hop",
      "x-hop": "1",
      "x-request-id": "theirs",
    });
    out.end(body);
  });
  beforeAll(() => once(upstream.listen(0, "127.0.0.1"), "listening"));
  afterAll(() => void upstream.close());
  const fetched = (coding) => fetch(`http://127.0.0.1:${upstream.address().port}/${coding}`);

  test.each(Object.keys(encoders))(
    "in %s keeps only the headers that are still true",
    async (coding) => {
      const response = await ask(() => fetched(coding), "/chain");
      const { headers } = response;
      expect([response.status, await response.text()]).toEqual([201, text]);
      expect(headers.get("content-encoding")).toBe(coding === "own" ? "own" : null);
      expect(headers.getSetCookie()).toEqual(["a=1", "b=2"]);
      expect([headers.get("x-hop"), headers.get("connection")]).toEqual([null, "keep-alive"]);
      expect(headers.get("x-request-id")).not.toBe("theirs");
    },
  );

  test("may be copied, and the app's own gzip is left alone", async () => {
    const copy = () => fetched("gzip").then((original) => new Response(original.body, original));
    const own = () => new Response(gzipSync(text), { headers: { "content-encoding": "gzip" } });
    const inParts = (contentOf) => async () => {
      const original = await fetched("gzip");
      return respond(await contentOf(original), { headers: Object.fromEntries(original.headers) });
    };
    const parts = [inParts(({ body }) => body), inParts((original) => original.bytes())];
    for (const given of [copy, own, ...parts]) expect(await (await ask(given)).text()).toBe(text);
  });
});
