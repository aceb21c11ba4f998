import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { feature, get, middleware, socket, useServer } from "bothy";
import { testSystem } from "bothy/test";
import { Hono } from "hono";
import { describe, expect, test, vi } from "vitest";
import { WebSocket } from "ws";

const env = { PORT: "0", LOG_LEVEL: "silent" };
const passThrough = (_c, next) => next();
const depths = [0, 1, 2];

const doubleCalls = {
  "one after the other": async (_c, next) => {
    await next();
    await next();
  },
  "at once": async (_c, next) => {
    await Promise.all([next(), next()]);
  },
  "and catches the error": async (c, next) => {
    await next();
    await next().catch((error) => c.header("x-caught", error.message));
  },
};

/** Three middleware, of which the one at `depth` is the culprit. */
const chainWith = (culprit, depth) =>
  depths.map((index) => (index === depth ? culprit : passThrough));

/** What a client and the outermost middleware see, when `send` is given a chain and a handler. */
async function outcomeOf(chain, send) {
  let runs = 0;
  let error;
  const handled = Promise.withResolvers();
  const handler = async () => {
    runs++;
    await sleep(1);
    handled.resolve();
    return new Response("handled");
  };
  // It outlasts the handler, whose late answer must not replace the error.
  const watcher = async (c, next) => {
    await next();
    await handled.promise;
    await sleep(1);
    error = c.error?.message;
  };
  const { status, headers } = await send(watcher, chain, handler);
  return { runs, status, error, caught: headers.get("x-caught") };
}

const sendToHono = (watcher, chain, handler) =>
  new Hono()
    .onError((_error, c) => c.text("failed", 500))
    .get("/", watcher, ...chain, handler)
    .request("/");

describe.each(Object.entries(doubleCalls))(
  "middleware that calls next() twice, %s",
  (_, culprit) => {
    describe.each(["use", "around", "stack"])("in %s", (option) => {
      test.each(depths)("at depth %i runs the handler once, and ends as in Hono", async (depth) => {
        const chain = chainWith(culprit, depth);
        const outcome = await outcomeOf(chain, async (watcher, list, handler) => {
          const routes = [get("/", { [option]: list }, handler)];
          await using app = await testSystem({
            features: [feature({ routes })],
            use: [watcher],
            env,
          });
          return await app.request("/");
        });
        expect(outcome.runs).toBe(1);
        expect(outcome.error ?? outcome.caught).toBe("next() called multiple times");
        expect(outcome).toEqual(await outcomeOf(chain, sendToHono));
      });

      test("of a socket route runs what is behind it once", async () => {
        const passes = depths.map(() => 0);
        const routes = depths.map((depth) => {
          const count = middleware(() => void passes[depth]++);
          const options = { [option]: [...chainWith(culprit, depth), count] };
          return socket(`/${depth}`, options, { open: (_ctx, client) => client.send("open") });
        });
        await using app = await testSystem({ features: [feature({ routes })], env }, [useServer]);
        for (const depth of depths) {
          const client = new WebSocket(`ws://127.0.0.1:${app.server.port}/${depth}`, {
            origin: app.config.BASE_URL,
          });
          const outcome = await once(client, "message").then(String, (error) => error.message);
          client.terminate();
          // As in Hono, the socket opens if the first call has accepted it by the time of the error.
          expect(outcome).toMatch(/^open,|response: 500$/);
        }
        await expect.poll(() => passes).toEqual([1, 1, 1]);
      });
    });

    test("in the app's own use runs the handler once", async () => {
      let runs = 0;
      const routes = [get("/", () => ++runs)];
      await using app = await testSystem({ features: [feature({ routes })], use: [culprit], env });
      await app.request("/");
      await expect.poll(() => runs).toBe(1);
    });
  },
);

test.each([
  ["before it returns", (next) => next()],
  ["after it has returned", (next) => setImmediate(next)],
])("a second next() that a middleware drops %s is logged, and ends nothing", async (_, again) => {
  const logged = [];
  const handler = vi.fn((ctx) => {
    ctx.log.error = ({ err }) => logged.push(err.message);
    return "handled";
  });
  const careless = async (_c, next) => {
    await next();
    again(next);
  };
  const routes = [get("/", { use: [careless] }, handler)];
  await using app = await testSystem({ features: [feature({ routes })], env });
  expect(await (await app.request("/")).json()).toBe("handled");
  await expect.poll(() => logged).toEqual(["next() called multiple times"]);
  expect(handler).toHaveBeenCalledOnce();
});
