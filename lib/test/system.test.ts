import { existsSync } from "node:fs";
import { doc, feature, get, op, queue, redirect, storeFile, submitTx } from "bothy";
import { testSystem } from "bothy/test";
import { expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";

const note = doc("note", { text: z.string() });

test("settle waits for a chain of listeners and jobs, which see the test's own components", async () => {
  const record = queue("record", { input: z.string(), run: (ctx, id) => ctx.heard.push(id) });
  const onTx = [(ctx, tx) => submitTx(ctx, [op.enqueue(record, tx.changes[0].id)])];
  const useHeard = (sys) => ({ ...sys, heard: [] });
  await using app = await testSystem(
    { schema: { note }, features: [feature({ queues: [record], onTx })] },
    [useHeard],
  );
  const { docs } = await submitTx(app, [op.put(note, { text: "a" })]);
  await app.settle();
  expect(app.heard).toEqual([docs[0].id]);
});

test("each system has a database of its own, which close removes", async () => {
  const first = await testSystem({ schema: { note }, features: [] });
  await using second = await testSystem({ schema: { note }, features: [] });
  await submitTx(first, [op.put(note, { text: "a" })]);
  expect(await second.db.select().from(note)).toEqual([]);
  expect(existsSync(first.config.DATABASE_URL)).toBe(true);
  await first.close();
  expect(existsSync(first.config.DATABASE_URL)).toBe(false);
});

test("files go to a folder that is made on use and removed at close, whatever is set", async () => {
  vi.stubEnv("FILES_URL", "storage/real-files");
  onTestFinished(() => vi.unstubAllEnvs());
  const app = await testSystem({ features: [] });
  const folder = app.config.FILES_URL;
  expect([folder, existsSync(folder)]).toEqual([expect.stringContaining("bothy-files-"), false]);
  await storeFile(app, new File(["a"], "a.txt"));

  // A folder that the test names itself is used, and left alone.
  const second = await testSystem({ features: [], env: { FILES_URL: folder } });
  expect(second.config.FILES_URL).toBe(folder);
  await second.close();
  expect(existsSync(folder)).toBe(true);
  await app.close();
  expect(existsSync(folder)).toBe(false);
});

test("a browser follows redirects only when asked, and not for ever", async () => {
  const routes = [
    get("/a", () => redirect("/b")),
    get("/b", () => "here"),
    get("/loop", () => redirect("/loop")),
  ];
  await using app = await testSystem({ features: [feature({ routes })] });
  expect((await app.browser().get("/a")).status).toBe(303);
  expect(await (await app.browser().get("/a", { redirect: "follow" })).json()).toBe("here");
  await expect(app.browser().get("/loop", { redirect: "follow" })).rejects.toThrow(
    "More than 20 redirects",
  );
});
