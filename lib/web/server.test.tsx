import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { feature, get, httpError, post, sendTo, socket, useServer } from "bothy";
import { testSystem } from "bothy/test";
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { z } from "zod";
import { socketsOf } from "./websocket/open-socket.ts";

const serve = (parts, env) =>
  testSystem({ features: [feature(parts)], env: { PORT: "0", LOG_LEVEL: "silent", ...env } }, [
    useServer,
  ]);

function dial(app, path = "/ws", options = {}) {
  const client = new WebSocket(app.server.url.replace("http", "ws") + path, {
    origin: app.config.BASE_URL,
    ...options,
  });
  client.got = [];
  client.on("message", (data) => client.got.push(String(data)));
  client.closed = new Promise((resolve) => client.on("close", resolve));
  return client;
}

async function opened(app, ...rest) {
  const client = dial(app, ...rest);
  await once(client, "open");
  return client;
}

/** Writes everything before it reads anything, as a simple client does. */
async function exchange(app, ...chunks) {
  const connection = connect(app.server.port, "127.0.0.1");
  for (const chunk of chunks)
    await new Promise((resolve, reject) =>
      connection.write(chunk, (error) => (error ? reject(error) : resolve())),
    );
  return (await connection.toArray()).join("");
}

test("a port that is taken is named, with a way out", async () => {
  await using app = await serve({});
  await expect(serve({}, { PORT: String(app.server.port) })).rejects.toMatchObject({
    code: "E_PORT_IN_USE",
    message: expect.stringContaining(`Port ${app.server.port} is taken`),
  });
});

test("a worker opens no port", async () => {
  await using app = await serve({}, { ROLE: "worker" });
  expect(app.server).toBeUndefined();
});

describe("a body past the limit gets a readable 413", () => {
  const parts = { apiRoutes: [post("/", { body: z.unknown() }, (ctx) => ctx.body)] };
  const head =
    "POST / HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Type: application/json\r\n";
  const megabyte = " ".repeat(0x100000);

  test.each([
    ["sized", [`${head}Content-Length: ${20 * 0x100000}\r\n\r\n`, ...Array(20).fill(megabyte)]],
    [
      "chunked",
      [
        `${head}Transfer-Encoding: chunked\r\n\r\n`,
        ...Array(20).fill(`100000\r\n${megabyte}\r\n`),
        "0\r\n\r\n",
      ],
    ],
  ])("%s", async (_, chunks) => {
    await using app = await serve(parts);
    expect(await exchange(app, ...chunks)).toMatch(
      /^HTTP\/1.1 413 .*The limit is 1,048,576 bytes/s,
    );
  });

  test("and a chunked one within it is read", async () => {
    await using app = await serve(parts);
    expect(
      await exchange(
        app,
        `${head}Transfer-Encoding: chunked\r\n\r\n`,
        "2\r\n[1\r\n",
        "1\r\n]\r\n0\r\n\r\n",
      ),
    ).toMatch(/^HTTP\/1.1 200 .*\[1\]$/s);
  });
});

test.each([
  ["GET / HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade, close\r\nUpgrade: h2c", 200],
  ["GET / HTTP/1.1\r\nHost: [bad\r\nConnection: close", 400],
  ["TRACE / HTTP/1.1\r\nHost: localhost\r\nConnection: close", 405],
  ["PURGE / HTTP/1.1\r\nHost: localhost\r\nConnection: close", 405],
  ["GET /%E0%A4%A HTTP/1.1\r\nHost: localhost\r\nConnection: close", 404],
])("the odd request %j gets %i", async (request, status) => {
  await using app = await serve({ routes: [get("/", () => "ok")] });
  expect(await exchange(app, `${request}\r\n\r\n`)).toMatch(new RegExp(`^HTTP/1.1 ${status}`));
});

test("stopping lets a request finish, closes idle connections, and tells websockets to come back", async () => {
  const started = Promise.withResolvers();
  const slow = get("/slow", () => sleep(300, "done", started.resolve()));
  // A deadline past the test's own, so that only closing each connection can end it.
  const app = await serve({ routes: [slow, socket("/ws", {})] }, { SHUTDOWN_SECONDS: "3600" });
  const client = await opened(app);
  const idle = connect(app.server.port, "127.0.0.1");
  await once(idle, "connect");
  const response = fetch(`${app.server.url}/slow`);
  await started.promise;
  await Promise.all([app.close(), once(idle.resume(), "close")]);
  expect([await (await response).json(), await client.closed]).toEqual(["done", 1012]);
});

describe("a websocket", () => {
  test("handles a message sent as it opens once, after its setup, and in order", async () => {
    const handlers = {
      open: async (_, ws) => ws.send(await sleep(50, "ready")),
      message: async (_, ws, text) => ws.send(await sleep(Number(text) % 3, text)),
    };
    await using app = await serve({ routes: [socket("/ws", handlers)] });
    const client = await opened(app);
    const sent = Array.from({ length: 60 }, (_, index) => String(index));
    for (const text of sent) client.send(text);
    await expect.poll(() => client.got).toEqual(["ready", ...sent]);
  });

  test("reads what hx-ws sends by its schema, and sends markup to a topic", async () => {
    const Late = async ({ children }) => sleep(10, children);
    const route = socket(
      "/ws",
      { message: z.strictObject({ text: z.string(), n: z.int() }) },
      {
        open: (_, ws) => ws.join("room"),
        message(ctx, _, { text, n }) {
          sendTo(
            ctx,
            "room",
            <p>
              <Late>{text}</Late>
            </p>,
          );
          sendTo(ctx, "room", { n });
        },
      },
    );
    await using app = await serve({ routes: [route, socket("/other", {})] });
    const [first, second, outsider] = [
      await opened(app),
      await opened(app),
      await opened(app, "/other"),
    ];
    first.send(JSON.stringify({ text: "<b>", n: "2", headers: { "HX-Request": "true" } }));
    await expect.poll(() => second.got).toEqual(["<p>&lt;b&gt;</p>", '{"n":2}']);
    expect(outsider.got).toEqual([]);
    for (const client of [first, second]) client.close();
    await expect.poll(() => socketsOf(app).topics.size).toBe(0);
  });

  test("answers any message with its value or its errors", async () => {
    const route = socket(
      "/ws",
      { message: z.object({ n: z.int() }) },
      { message: (_, ws, value) => ws.send(value) },
    );
    await using app = await serve({ routes: [route] });
    const client = await opened(app);
    const fromHtmx = fc
      .object()
      .map((values) => JSON.stringify({ ...values, headers: { "HX-Request": "true" } }));
    const messages = await fc.sample(
      fc.oneof(
        fc.json(),
        fromHtmx,
        fc.string({ unit: "binary" }),
        fc.uint8Array(),
        fc.constant("[".repeat(9000) + "]".repeat(9000)),
      ),
      { seed: 5, numRuns: 400 },
    );
    for (const message of [...messages, '{"n":1}']) client.send(message);
    await expect.poll(() => client.got.length).toBe(401);
    expect(client.got.filter((text) => !text.startsWith('{"errors":{"'))).toEqual(['{"n":1}']);
  });

  test("from another site is refused, and a plain request is told what it is", async () => {
    await using app = await serve({ routes: [socket("/ws", {})] });
    await expect(opened(app, "/ws", { origin: "https://example.org" })).rejects.toThrow("403");
    await expect(opened(app, "/ws", { origin: undefined })).rejects.toThrow("403");
    expect((await fetch(`${app.server.url}/ws`)).status).toBe(426);
  });

  test("that open refuses handles no message", async () => {
    const handled = [];
    const handlers = {
      open: () => sleep(20).then(() => Promise.reject(httpError(403))),
      message: () => handled.push(1),
      close: () => handled.push("close"),
    };
    await using app = await serve({ routes: [socket("/ws", handlers)] });
    const client = await opened(app);
    client.send("let me in");
    expect(await client.closed).toBe(1008);
    await expect.poll(() => handled).toEqual(["close"]);
  });

  test("is closed for a message past the limit", async () => {
    await using app = await serve(
      { routes: [socket("/ws", {})] },
      { MAX_SOCKET_MESSAGE_BYTES: "100" },
    );
    const client = await opened(app);
    client.send("x".repeat(101));
    expect(await client.closed).toBe(1009);
  });

  test("is pinged, and dropped if it does not answer", async () => {
    await using app = await serve(
      { routes: [socket("/ws", {})] },
      { SOCKET_HEARTBEAT_SECONDS: "0.4" },
    );
    const [alive, mute] = [await opened(app), await opened(app, "/ws", { autoPong: false })];
    expect(await mute.closed).toBe(1006);
    expect(alive.readyState).toBe(WebSocket.OPEN);
  });

  test("whose client stops reading is dropped, not buffered without end", async () => {
    await using app = await serve({ routes: [socket("/ws", { open: (_, ws) => ws.join("all") })] });
    const client = await opened(app);
    client.pause();
    await expect.poll(() => socketsOf(app).topics.size).toBe(1);
    for (let sent = 0; sent < 64; sent++) sendTo(app, "all", "x".repeat(0x100000));
    await expect.poll(() => socketsOf(app).open.size).toBe(0);
    client.terminate();
  });
});
