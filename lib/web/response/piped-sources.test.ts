import { createReadStream } from "node:fs";
import { PassThrough, Readable, Transform } from "node:stream";
import { createGunzip, createGzip } from "node:zlib";
import { get } from "bothy";
import { testSystem } from "bothy/test";
import { expect, test } from "vitest";

const largeFile = () => createReadStream(process.execPath);
const copy = () => new Transform({ transform: (chunk, _, done) => done(null, chunk) });

async function sendHead(stream) {
  const features = [{ apiRoutes: [get("/", () => stream)] }];
  await using app = await testSystem({ features, env: { LOG_LEVEL: "silent" } });
  await app.request("/", { method: "HEAD" });
  await expect.poll(() => stream.closed, { interval: 2 }).toBe(true);
}

test.each([
  ["one stream", (file) => file.pipe(createGzip())],
  ["several streams", (file) => file.pipe(copy()).pipe(createGzip()).pipe(new PassThrough())],
  ["a stream that fails", (file) => file.pipe(createGunzip())],
])("a file that is piped through %s is closed with the response", async (_, pipe) => {
  const file = largeFile();
  await sendHead(pipe(file));
  await expect.poll(() => file.closed, { interval: 2 }).toBe(true);
  expect(file.readableEnded).toBe(false);
});

test("a source that something else reads, or may read later, stays open", async () => {
  const feeds = [new PassThrough(), new Readable({ read() {} })];
  const file = largeFile();
  file.pipe(copy());
  for (const feed of feeds) feed.push("an event");

  for (const source of [...feeds, file]) {
    await sendHead(source.pipe(copy()));
    expect(source.destroyed).toBe(false);
    source.destroy();
  }
});
