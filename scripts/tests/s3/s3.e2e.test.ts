// Everything that needs a real S3 server, which is started once.

import { hash, randomBytes } from "node:crypto";
import { openAsBlob, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  attachment,
  doc,
  erase,
  feature,
  fileUrl,
  lookup,
  op,
  openFile,
  post,
  schemaOf,
  storeFile,
  submitTx,
} from "bothy";
import sharp from "sharp";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { project } from "../../../lib/db/db.fixture.ts";
import { partBytes } from "../../../lib/storage/s3/upload.ts";
import { bytesOf, storageSuite } from "../../../lib/storage/storage-suite.fixture.ts";
import { createRouter } from "../../../lib/web/routing/router.ts";
import { attempt, launch, repository } from "../e2e/project.ts";
import { openBucket } from "./bucket.fixture.ts";
import { faultSuite } from "./faults.fixture.ts";
import { startGateway } from "./gateway.ts";

let gateway;
beforeAll(async () => {
  gateway = await startGateway();
});
afterAll(() => gateway?.[Symbol.asyncDispose]());

describe("as any storage", () => storageSuite(() => openBucket(gateway, "/my app/é+"), partBytes));

describe("under faults", () => faultSuite(() => gateway));

test("unfinished uploads are found on every page of their list", async () => {
  const { name, storage, traces } = await openBucket(gateway);
  const begin = (_, index) => gateway.fetch(`/${name}/a/${index % 3}?uploads`, { method: "POST" });
  await Promise.all(Array.from({ length: 25 }, begin));
  expect(await traces()).toHaveLength(25);
  await storage.removeAll("a/");
  expect(await traces()).toEqual([]);
});

function formWith(name, blob, fileName) {
  const body = new FormData();
  body.set(name, blob, fileName);
  return { method: "POST", body };
}

test("one system takes an upload, and another serves it, resizes it and erases it", async () => {
  const photo = doc("photo", { image: attachment({ types: ["image/*"] }) });
  const upload = post("/photos", { form: schemaOf(photo).pick({ image: true }) }, async (ctx) => {
    const { docs } = await submitTx(ctx, [op.put(photo, ctx.form)]);
    return docs[0];
  });
  const { url, traces } = await openBucket(gateway);
  const { start } = await project();
  const startOne = () => start({ photo }, { FILES_URL: url }, [feature({ apiRoutes: [upload] })]);
  const [first, second] = [await startOne(), await startOne()];
  const request = (sys, path, init) =>
    createRouter(sys)(new Request(new URL(path, sys.config.BASE_URL), init));

  const raw = { width: 1400, height: 1400, channels: 3 };
  const png = await sharp(randomBytes(1400 * 1400 * 3), { raw })
    .png()
    .toBuffer();
  expect(png.length).toBeGreaterThan(partBytes);
  const posted = await request(first, "/photos", formWith("image", new Blob([png]), "é.png"));
  const { id, image } = await lookup(second, photo, (await posted.json()).id);
  expect(image).toMatchObject({ name: "é.png", type: "image/png", size: png.length });

  const address = fileUrl(first, image);
  const part = await request(second, address, { headers: { range: "bytes=5242870-5242889" } });
  expect([part.status, await bytesOf(part.body)]).toEqual([206, png.subarray(5242870, 5242890)]);
  const thumbnail = await request(second, fileUrl(first, image, { width: 40 }));
  expect((await sharp(await bytesOf(thumbnail.body)).metadata()).width).toBe(40);
  expect((await traces()).map((key) => key.split("/")[0])).toEqual(["originals", "thumbnails"]);

  await erase(second, photo, id);
  await expect.poll(traces).toEqual([]);
  expect((await request(first, address)).status).toBe(404);
});

test("./task files copy moves a folder's files to a bucket", async () => {
  const bucket = await openBucket(gateway);
  const { root, url, start } = await project();
  const bytes = randomBytes(partBytes + 1);
  const file = await storeFile(await start({}), new File([bytes], "a.bin"));
  const env = { DATABASE_URL: url, FILES_URL: join(root, "storage/files") };
  const { code, output } = await attempt(repository, ["./task", "files", "copy", bucket.url], env);
  expect([code, output]).toEqual([
    0,
    expect.stringContaining("Copied and verified 1 file (5.2 MB)"),
  ]);
  expect(output).not.toContain(gateway.secret);

  // The layout is a stored format.
  expect(await bucket.traces()).toEqual([`originals/${file.id.slice(-2)}/${file.id}`]);
  const moved = await openFile(await start({}, { FILES_URL: bucket.url }), file);
  expect(hash("sha256", await bytesOf(moved))).toBe(hash("sha256", bytes));
});

test("an upload of 200 MB raises resident memory by less than 50 MB", async () => {
  const bucket = await openBucket(gateway);
  const { root } = await project();
  const loader = join(repository, "scripts/source-loader.js");
  const node = [process.execPath, "--max-old-space-size=256", "--import", loader];
  const env = { APP_ENV: "test", PORT: "0", FILES_URL: bucket.url };
  const app = launch(root, [...node, join(import.meta.dirname, "upload-app.ts")], env);
  onTestFinished(() => app.stop());
  const [, address] = await app.until(/Ready at (\S+)\n/);

  async function upload(size) {
    const path = join(root, "zeros");
    writeFileSync(path, "");
    truncateSync(path, size);
    const init = formWith("file", await openAsBlob(path), "zeros");
    expect(await (await fetch(`${address}/upload`, init)).json()).toMatchObject({ size });
  }
  const proc = `/proc/${app.child.pid}`;
  const peakBytes = () => /VmHWM:\s*(\d+)/.exec(readFileSync(`${proc}/status`, "utf8"))[1] * 1024;

  // Run from source, loading the code takes memory too.
  await upload(1);
  // This sets the peak to the present size.
  writeFileSync(`${proc}/clear_refs`, "5");
  const before = peakBytes();
  await upload(200e6);
  expect(peakBytes() - before).toBeLessThan(50e6);
});
