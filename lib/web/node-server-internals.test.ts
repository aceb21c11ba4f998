import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { createAdaptorServer } from "@hono/node-server";
import { Hono } from "hono";
import { expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { acceptWebSocket, canUpgrade, unreadBodyOf } from "./node-server-internals.ts";

const NodeResponse = Response;

/** Serves one handler with nothing of Bothy's around it. */
async function serve(handler) {
  const server = createAdaptorServer({
    fetch: new Hono().all("/", handler).fetch,
    websocket: { server: new WebSocketServer({ noServer: true }) },
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  return { port, url: `http://127.0.0.1:${port}`, [Symbol.dispose]: () => server.close() };
}

/** Opens a websocket whose first message, "hi", comes in the same write as the handshake. */
function dialWithMessage(port) {
  const handshake =
    "GET / HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
    `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${btoa("0123456789abcdef")}\r\n\r\n`;
  // A whole text frame, masked, of 2 bytes; then a mask of zeros, which changes nothing.
  const frameHead = Buffer.from([0x81, 0x82, 0, 0, 0, 0]);
  const client = connect(port, "127.0.0.1");
  client.write(Buffer.concat([Buffer.from(handshake), frameHead, Buffer.from("hi")]));
  return Object.assign(client, { [Symbol.dispose]: () => client.destroy() });
}

test("Node's own Response is still an instance of the global one", async () => {
  using _server = await serve(() => new Response());
  expect(Response).not.toBe(NodeResponse);
  expect(new NodeResponse()).toBeInstanceOf(Response);
});

test("a body waits unread, however late it is asked for", async () => {
  using server = await serve(async (c) => {
    await sleep(20);
    return c.text(Buffer.concat(await Array.fromAsync(unreadBodyOf(c))).toString());
  });
  const response = await fetch(server.url, { method: "POST", body: "all of it" });
  expect(await response.text()).toBe("all of it");
});

test("only an upgrade request can upgrade", async () => {
  const answers = [];
  using server = await serve((c) => {
    answers.push(canUpgrade(c));
    return c.body(null, 400);
  });
  await fetch(server.url);
  using client = dialWithMessage(server.port);
  await once(client, "data");
  expect(answers).toEqual([false, true]);
});

test("onOpen gets the ws socket before its first message, and its errors are heard", async () => {
  const seen = { messages: [] };
  using server = await serve(async (c) => {
    const response = await acceptWebSocket(c, (socket) => {
      seen.socket = socket;
      socket.on("message", (data) => seen.messages.push(String(data)));
    });
    seen.status = response.status;
    return response;
  });
  using client = dialWithMessage(server.port);
  const [head] = await once(client, "data");

  expect(String(head)).toMatch(/^HTTP\/1.1 101 /);
  expect(seen.status).toBe(200);
  await expect.poll(() => seen.messages).toEqual(["hi"]);
  expect(seen.socket).toBeInstanceOf(WebSocket);
  expect(seen.socket.listenerCount("error")).toBeGreaterThan(0);
});
