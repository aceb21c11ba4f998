import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { z } from "zod";
import { signalContext, subscribe } from "./index.ts";

// A stand-in socket and clock, because heartbeats and backoff take minutes. lib/realtime has the
// tests with real ones.
const sockets = [];

class Socket {
  static OPEN = 1;
  readyState = 0;
  sent = [];
  constructor(url) {
    sockets.push(Object.assign(this, { url, openedAt: Date.now() }));
  }
  send(text) {
    this.sent.push(JSON.parse(text));
  }
  close() {
    this.readyState = 3;
  }
  accept() {
    this.readyState = 1;
    this.onopen();
  }
  async say(...messages) {
    for (const message of messages) this.onmessage({ data: JSON.stringify(message) });
    await vi.advanceTimersByTimeAsync(0);
  }
}

beforeEach(() => {
  sockets.length = 0;
  vi.useFakeTimers();
  vi.stubGlobal("WebSocket", Socket);
  vi.stubGlobal("bothySignals", undefined);
});
afterEach(() => vi.useRealTimers());

const signals = signalContext("/signals", z.date());
const joined = (topic = "", status = "open") => ({ topic, status });
const signal = (ms, topic = "") => ({ topic, signal: new Date(ms) });

/** Subscribes, and notes all that the subscriber is told. */
function subscriber(topic) {
  const told = [];
  const stop = subscribe(signals, (date) => told.push(date.getTime()), {
    baseUrl: "https://example.com",
    topic,
    onStatus: (status) => told.push(status),
    onReconnect: () => told.push("refetch"),
    onError: (error) => told.push(error.code),
  });
  return { told, stop };
}

test("subscribers share one socket, which closes after the last, and each gets its own topic", async () => {
  const [plain, news, secret] = [subscriber(), subscriber("news"), subscriber("secret")];
  const [socket] = sockets;
  socket.accept();
  await socket.say(
    joined(),
    joined("news"),
    joined("secret", "refused"),
    signal(1),
    signal(2, "news"),
  );
  news.stop();
  secret.stop();
  await socket.say(signal(3));
  expect(plain.told).toEqual(["connecting", "open", 1, 3]);
  expect(news.told).toEqual(["connecting", "open", 1, 2]);
  expect(secret.told).toEqual(["connecting", "refused", 1]);
  expect([socket.url, socket.readyState, socket.sent.at(-1)]).toEqual([
    "wss://example.com/signals",
    1,
    { leave: "secret" },
  ]);
  plain.stop();
  await vi.advanceTimersByTimeAsync(100_000);
  expect([socket.readyState, sockets.length]).toEqual([3, 1]);
});

test("a value that fails the schema is reported and not delivered", async () => {
  const { told } = subscriber();
  await sockets[0].say({ topic: "", signal: "soon" }, signal(1));
  expect(told).toEqual(["connecting", "E_RPC_RESPONSE", 1]);
});

test("a quiet socket is asked for a sign of life, and one that gives none is replaced and rejoined", async () => {
  const { told } = subscriber("news");
  sockets[0].accept();
  await sockets[0].say(joined("news"));
  await vi.advanceTimersByTimeAsync(25_000);
  expect(sockets[0].sent.at(-1)).toEqual({ ping: true });
  await sockets[0].say({ pong: true });
  await vi.advanceTimersByTimeAsync(34_000);
  expect(sockets).toHaveLength(1);
  await vi.advanceTimersByTimeAsync(2000);
  sockets[1].accept();
  expect([sockets[0].readyState, sockets[1].sent, told.at(-1)]).toEqual([
    3,
    [{ join: "news" }],
    "reconnecting",
  ]);
  await sockets[1].say(joined("news"));
  expect(told).toEqual(["connecting", "open", "reconnecting", "open", "refetch"]);
});

test("the wait between attempts doubles up to a ceiling, with jitter", async () => {
  subscriber();
  for (let attempt = 0; attempt < 20; attempt++) {
    sockets.at(-1).onclose();
    await vi.advanceTimersToNextTimerAsync();
  }
  const waits = sockets.slice(1).map((socket, index) => socket.openedAt - sockets[index].openedAt);
  for (const [index, wait] of waits.entries()) {
    const longest = Math.min(15_000, 250 * 2 ** index);
    expect([wait >= longest / 2, wait <= longest]).toEqual([true, true]);
  }
  expect(new Set(waits.slice(10)).size).toBeGreaterThan(1);
});

test("a converted signal is not converted again", async () => {
  const twice = z.preprocess((n) => n * 2, z.int());
  const told = [];
  subscribe(signalContext("/doubled", twice), (n) => told.push(n), {
    baseUrl: "https://a.example",
  });
  sockets[0].accept();
  await sockets[0].say({ topic: "", signal: 1 }, { topic: "", signal: 4, isConverted: true });
  expect(told).toEqual([2, 4]);
});
