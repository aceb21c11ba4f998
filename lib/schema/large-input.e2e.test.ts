// A megabyte of each kind of bad input, sent to a server with a small heap.

import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";

const root = mkdtempSync(join(tmpdir(), "bothy-test-"));
let server: ChildProcess;
let url: string;

beforeAll(async () => {
  server = fork(join(import.meta.dirname, "large-input.fixture.ts"), [root], {
    execArgv: ["--max-old-space-size=256", "--import", "./scripts/source-loader.js"],
    env: {
      APP_ENV: "prod",
      APP_SECRET: crypto.randomUUID(),
      BASE_URL: "http://localhost",
      HOST: "127.0.0.1",
      MAX_SOCKET_MESSAGE_BYTES: "1048576",
      PORT: "0",
    },
    stdio: ["ignore", "ignore", "inherit", "ipc"],
  });
  [url] = await once(server, "message");
});

afterAll(() => {
  server.kill("SIGKILL");
  rmSync(root, { recursive: true });
});

const empties = (count) => Array(count).fill({});
const keyed = (count, value) =>
  Object.fromEntries(
    Array.from({ length: count }, (_, index) => [`k${index.toString(36)}`, value]),
  );
const tree = (depth) => (depth ? { left: tree(depth - 1), right: tree(depth - 1) } : {});
const chain = (depth) => (depth ? { next: chain(depth - 1) } : {});

test.each([
  ["list", () => empties(340_000), 400],
  ["set", () => empties(340_000), 400],
  ["record", () => keyed(90_000, {}), 400],
  ["unions", () => Array(3000).fill(empties(100)), 400],
  ["awaited", () => empties(340_000), 400],
  ["caught", () => empties(340_000), 200],
  ["strict", () => keyed(100_000, 0), 400],
  ["merged", () => keyed(100_000, 0), 200],
  ["lists", () => ({ ["k".repeat(1_000_000)]: empties(100) }), 400],
  ["tree", () => tree(15), 400],
  ["chain", () => chain(30), 400],
  ["filter", () => ({ and: empties(340_000) }), 200],
  ["filter", () => ({ and: Array(90_000).fill({ not: {} }) }), 200],
  ["filter", () => ({ and: [...empties(340_000), 1] }), 400],
  ["outline", () => ({ below: empties(340_000) }), 200],
])("a large body gets a short answer: %s", async (route, makeBody, status) => {
  const response = await fetch(`${url}/${route}`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(makeBody()),
  });
  expect(response.status).toBe(status);
  expect((await response.text()).length).toBeLessThan(50_000);
});

async function askSocket(body) {
  const socket = new WebSocket(`${url.replace("http", "ws")}/socket`);
  await once(socket, "open");
  socket.send(body);
  const [{ data }] = await once(socket, "message");
  socket.close();
  return data;
}

async function ask(path, body) {
  const headers = { "content-type": "application/json" };
  return (await fetch(url + path, { method: "POST", headers, body })).text();
}

test.each([
  ["a body", (body) => ask("/events", body)],
  ["an RPC call", (body) => ask("/rpc/record", body)],
  ["a socket message", askSocket],
])("%s is not read to its end once its items fit no option of a union", async (_, send) => {
  const answer = await send(JSON.stringify(empties(340_000)));
  expect(answer).toContain("This field is required.");
  expect(answer.length).toBeLessThan(50_000);
  const { count } = JSON.parse(await ask("/checked-dates"));
  expect(count).toBeGreaterThan(0);
  expect(count).toBeLessThan(1000);
});

test("a form's short fields do not pay for reading its one huge field again and again", async () => {
  const body = new URLSearchParams(keyed(990, "1"));
  body.set("next.".repeat(30) + "x".repeat(1_000_000), "1");
  const response = await fetch(`${url}/form`, { method: "POST", body });
  expect(await response.json()).toMatchObject({ code: "E_FIELDS_TOO_DEEP" });
});
