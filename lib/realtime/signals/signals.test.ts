import {
  broadcast,
  group,
  lookup,
  revokeSessions,
  sendTo,
  signalRoute,
  signedIn,
  socket,
  transact,
} from "bothy";
import { signalContext } from "bothy/rpc";
import { expect, test } from "vitest";
import { z } from "zod";
import { publish } from "../../db/store/bus.ts";
import { openSocket, serve, user } from "../realtime.fixture.ts";
import { audienceName, audiencesOf } from "./audience.ts";

const signals = signalContext("/api/signals", z.union([z.string(), z.object({ at: z.date() })]));
const guarded = signalContext("/api/guarded", z.string());

async function site() {
  const authorize = async (ctx, topic) => {
    if (topic === "broken") throw new Error("broken");
    return topic.startsWith(ctx.user?.email);
  };
  const routes = [
    signalRoute(signals, { authorize }),
    group("", { use: [signedIn] }, [signalRoute(guarded)]),
    socket(
      "/rooms",
      { message: z.any() },
      {
        message: (_ctx, client, { join }) =>
          join ? client.join(join) : client.send({ pong: true }),
      },
    ),
  ];
  const app = await serve({ routes }, { LOG_LEVEL: "silent" });
  async function open(email, context = signals) {
    const tab = await openSocket(app.server.url + context.path, email && (await app.signIn(email)));
    const join = async (topic) => {
      tab.send({ join: topic });
      await tab.roundTrip();
      return tab.messages.pop().status;
    };
    /** What it has been sent. Signals keep their order, so a last one to all marks the end. */
    const got = async () => {
      const mark = crypto.randomUUID();
      await broadcast(app, context, mark);
      await expect.poll(() => tab.messages.at(-1)?.signal).toBe(mark);
      return tab.messages
        .map(({ signal }) => signal)
        .filter((signal) => signal.length !== mark.length);
    };
    return { ...tab, join, got };
  }
  return { app, open, idOf: async (email) => (await lookup(app, user, { email })).id };
}

test("a signal reaches everyone, or one user's sockets, in its own context only", async () => {
  const { app, open, idOf } = await site();
  const tabs = [
    await open("a@example.com"),
    await open("a@example.com"),
    await open("b@example.com"),
    await open(),
  ];
  const elsewhere = await open("a@example.com", guarded);
  await broadcast(app, signals, "all");
  await broadcast(app, signals, "ann", { to: await idOf("a@example.com") });
  const got = [];
  for (const tab of [...tabs, elsewhere]) got.push(await tab.got());
  expect(got).toEqual([["all", "ann"], ["all", "ann"], ["all"], ["all"], []]);
});

test("a topic reaches those who were let in, until they leave", async () => {
  const { app, open } = await site();
  const [a, b] = [await open("a@example.com"), await open("b@example.com")];
  const topic = "a@example.com/inbox";
  expect([await a.join(topic), await b.join(topic)]).toEqual(["open", "refused"]);
  await broadcast(app, signals, "first", { topic });
  expect([await a.got(), await b.got()]).toEqual([["first"], []]);
  a.send({ leave: topic });
  await a.roundTrip();
  await broadcast(app, signals, "second", { topic });
  expect(await a.got()).toEqual(["first"]);
});

test("topics are closed without authorize, bounded in number, and asked about again after a fault", async () => {
  const { open } = await site();
  expect(await (await open("a@example.com", guarded)).join("any")).toBe("refused");
  const tab = await open("a@example.com");
  expect(await tab.join("a@example.com".padEnd(201, "x"))).toBe("refused");
  for (let n = 1; n < 100; n++) tab.send({ join: `a@example.com/${n}` });
  expect([await tab.join("a@example.com/100"), await tab.join("a@example.com/101")]).toEqual([
    "open",
    "refused",
  ]);
  const second = await open("a@example.com");
  second.send({ join: "broken" });
  expect(await second.closed).toBe(1011);
});

test("a signal sent in a transaction goes out only on commit", async () => {
  const { app, open } = await site();
  const tab = await open();
  const abandoned = transact(app, async (tx) => {
    await broadcast(tx, signals, "never");
    throw new Error("no");
  });
  await expect(abandoned).rejects.toThrow("no");
  await transact(app, async (tx) => {
    await broadcast(tx, signals, "kept");
    await tab.roundTrip();
    expect(tab.messages).toEqual([]);
  });
  expect(await tab.got()).toEqual(["kept"]);
});

test("a value is checked and trimmed by its schema, and a missing recipient is not everyone", async () => {
  const { app, open } = await site();
  const tab = await open();
  for (const [value, target] of [
    [1],
    ["x".repeat(70_000)],
    ["a", { to: undefined }],
    ["a", { topic: "" }],
  ]) {
    await expect(broadcast(app, signals, value, target)).rejects.toMatchObject({
      code: "E_SIGNAL_INVALID",
    });
  }
  await broadcast(app, signals, { at: new Date(0), secret: 1 });
  expect(await tab.got()).toEqual([{ at: "1970-01-01T00:00:00.000Z" }]);
});

test("behind signedIn a stranger gets 401, and the socket closes with the session", async () => {
  const { app, open, idOf } = await site();
  await expect(open(undefined, guarded)).rejects.toThrow("401");
  const tab = await open("a@example.com", guarded);
  await revokeSessions(app, await idOf("a@example.com"));
  await broadcast(app, guarded, "late");
  expect([await tab.closed, tab.messages]).toEqual([1008, []]);
});

test("no topic of the app's own hears a signal or sends one", async () => {
  const { app, open, idOf } = await site();
  const ann = await open("a@example.com");
  const [to, topic] = [await idOf("a@example.com"), "a@example.com/inbox"];
  await ann.join(topic);
  const rooms = [["all"], ["user", to], ["topic", topic]].map((rest) =>
    audienceName(signals.path, ...rest),
  );

  for (const room of rooms) sendTo(app, room, { topic: "", signal: "forged" });
  const stranger = await openSocket(`${app.server.url}/rooms`);
  for (const join of rooms) stranger.send({ join });
  await stranger.roundTrip();
  for (const target of [undefined, { to }, { topic }])
    await broadcast(app, signals, "real", target);
  expect(await ann.got()).toEqual(["real", "real", "real"]);

  sendTo(app, rooms[0], { chat: "hello" });
  await stranger.roundTrip();
  expect(stranger.messages).toEqual([{ chat: "hello" }]);
});

test("a signal that an earlier release put on the bus reaches its user, and no topic named alike", async () => {
  const { app, open, idOf } = await site();
  const [ann, bob] = [await open("a@example.com"), await open("b@example.com")];
  const id = await idOf("a@example.com");
  const audience = `_bothy signal /api/signals user ${id}`;
  await publish(app, "signals", { audience, text: '{"topic":"","signal":"old"}' });
  for (const topic of [id, `user ${id}`, audience]) await broadcast(app, signals, "no", { topic });
  expect([await ann.got(), await bob.got()]).toEqual([["old"], []]);
});

test("a closed socket is in no audience", async () => {
  const { app, open } = await site();
  const tab = await open();
  const everyone = () => audiencesOf(app).membersOf(audienceName(signals.path, "all"));
  expect(everyone().size).toBe(1);
  tab.close();
  await expect.poll(everyone).toBeUndefined();
});

test("a signal that has to be converted says so", async () => {
  const output = z.object({ name: z.string() });
  const fullName = z.preprocess(({ first, last }) => ({ name: `${first} ${last}` }), output);
  const names = signalContext("/api/names", fullName);
  const app = await serve({ routes: [signalRoute(names)] });
  const tab = await openSocket(app.server.url + names.path);
  await tab.roundTrip();

  await broadcast(app, names, { first: "Ann", last: "Lee" });
  await expect
    .poll(() => tab.messages.at(-1))
    .toEqual({ topic: "", signal: { name: "Ann Lee" }, isConverted: true });
});
