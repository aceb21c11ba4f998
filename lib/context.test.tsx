import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { project, user } from "./db/db.fixture.ts";
import * as bothy from "./index.ts";

/** The members of context.ts's interfaces, and the route inputs that its header lists. */
function listedKeys() {
  const source = readFileSync(new URL("context.ts", import.meta.url), "utf8");
  const members = [...source.matchAll(/^ {4}(\w+)\??:/gm)].map(([, key]) => key);
  const inputs = source.match(/^\/\/ {3}`.*`/gm).flatMap((line) => line.match(/(?<=`)\w+(?=`)/g));
  return new Set([...members, ...inputs]);
}

test("context.ts lists every key that a ctx has, wherever it is given, and no other", async () => {
  const keysAt = {};
  const note = (place) => (ctx) => {
    keysAt[place] = Object.keys(ctx);
    return <p>{place}</p>;
  };
  const nothing = z.object({});
  const jobs = bothy.queue("jobs", { run: note("job") });
  const View = bothy.live("view", note("live view"));
  const everything = bothy.feature({
    routes: [
      bothy.get("/in/:id", (ctx) => bothy.startSession(ctx, ctx.params.id)),
      bothy.get("/page", { query: nothing, headers: nothing }, (ctx) => {
        note("page")(ctx);
        return <View />;
      }),
    ],
    apiRoutes: [
      bothy.post("/json", { body: nothing, produces: ["text/html"] }, note("json")),
      bothy.post("/form", { form: nothing }, note("form")),
    ],
    queues: [jobs],
    tasks: [{ name: "task", schedule: { everySeconds: 1 }, run: note("task") }],
    onTx: [note("listener"), bothy.durable("durable", note("durable listener"))],
  });
  const { url, root } = await project();
  const env = { DATABASE_URL: url, PORT: "0", LOG_LEVEL: "silent" };
  const options = { use: [], stack: bothy.defaultStack, apiStack: [], messages: {}, openapi: {} };
  const forApis = { apiError: () => undefined, formats: {}, swaggerUi: {} };
  const app = { schema: { user }, features: [everything], settings: nothing, env, root };
  const { useConfig, useDb, useListeners, useQueues, useTasks, useServer, op } = bothy;
  const sys = await bothy.startSystem(
    { ...app, ...options, ...forApis, errorPage: () => "", assets: { folder: root, urls: [] } },
    [useConfig, useDb, useListeners, useQueues, useTasks, useServer],
  );
  onTestFinished(() => bothy.stopSystem(sys));

  const { docs } = await bothy.transact(sys, (tx) => {
    note("transact")(tx);
    return bothy.submitTx(tx, [op.put(user, { email: "a@example.com" }), op.enqueue(jobs)]);
  });
  note("asOf")(bothy.asOf(sys, new Date()));
  const send = (path, init) => fetch(sys.server.url + path, init);
  const [cookie] = (await send(`/in/${docs[0].id}`)).headers.getSetCookie()[0].split(";");
  await send("/page", { headers: { cookie } });
  await send("/json", {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: "{}",
  });
  await send("/form", { method: "POST", body: new URLSearchParams() });

  await expect
    .poll(() => Object.keys(keysAt).sort().join(", "))
    .toBe("asOf, durable listener, form, job, json, listener, live view, page, task, transact");
  expect(new Set(Object.values(keysAt).flat())).toEqual(listedKeys());
});
