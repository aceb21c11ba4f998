import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import {
  attachment,
  BothyError,
  feature,
  get,
  middleware,
  openFile,
  post,
  redirect,
  socket,
  storeFile,
  useServer,
} from "bothy";
import { testSystem } from "bothy/test";
import { expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { launchChromium, newPage } from "../../../scripts/tests/e2e/chromium.ts";
import { storageOf } from "../../storage/open-storage.ts";
import { countStored, encode, png, sizesOnDisk } from "./uploads.fixture.tsx";

const form = z.object({
  cover: attachment({ maxBytes: 5_000_000, types: ["image/*"] }),
  title: z.string().min(2),
});
const videos = z.object({
  videos: z.array(attachment({ maxBytes: 30_000_000 })),
  title: z.string(),
});

const BookForm = ({ values, errors, files, action = "/books" }) => (
  <form method="post" action={action} enctype="multipart/form-data">
    <input type="file" name="cover" />
    {files?.cover?.map(({ token }) => (
      <input type="hidden" name="cover" value={token} />
    ))}
    <input name="title" value={values?.title} />
    <output>{Object.entries(errors ?? {}).join("; ")}</output>
    <button type="submit">Add</button>
  </form>
);

const books = feature({
  routes: [
    get("/", (ctx) => <BookForm action={ctx.hono.req.query("action")} />),
    post("/books", { form, onInvalid: (_, state) => <BookForm {...state} /> }, (ctx) => (
      <output>Added {ctx.form.cover.name}</output>
    )),
    post("/members", { form, use: [middleware(() => redirect("/sign-in"))] }, () => "Never"),
    get("/sign-in", () => <output>Sign in</output>),
  ],
  apiRoutes: [
    post("/api/videos", { form: videos }, (ctx) => ctx.form),
    post("/api/text", (ctx) => ctx.hono.req.text()),
    socket(
      "/api/live",
      { message: z.object({ cover: attachment() }) },
      { message: (_, peer) => peer.send("Taken") },
    ),
  ],
});

const start = (env = {}) =>
  testSystem({ schema: {}, features: [books], env: { PORT: "0", ...env } }, [useServer]);

function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "bothy-uploads-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Sends a request's head. `answer` resolves to all that came back, once the connection is closed. */
function open(app, path, { body, headers }) {
  const connection = connect(app.server.port, "127.0.0.1").on("error", () => {});
  const lines = [
    `POST ${path} HTTP/1.1`,
    "Host: localhost",
    "Connection: close",
    `Content-Type: ${headers["content-type"]}`,
    `Content-Length: ${body.length}`,
  ];
  connection.write(`${lines.join("\r\n")}\r\n\r\n`);
  let text = "";
  connection.on("data", (data) => {
    text += data;
  });
  return {
    connection,
    answer: new Promise((resolve) => connection.on("close", () => resolve(text))),
  };
}

const video = (size) => new File([randomBytes(size)], "a.bin");
const twoVideos = () => encode({ videos: [video(1000), video(2_000_000)], title: "Hut" });
const untilSecondIsStoring = (app) =>
  vi.waitUntil(async () => (await countStored(app)).join() === "1,3", 10_000);

test("Chromium shows a refusal beside the field, however large the file, and keeps a good one", async () => {
  await using app = await start();
  await using browser = await launchChromium();
  const page = await newPage(browser);
  const folder = scratchFolder();

  async function submit(size, title) {
    if (size) {
      const path = join(folder, 'é "1".png');
      writeFileSync(path, await png().bytes());
      truncateSync(path, size);
      await page.setInputFiles("[type=file]", path);
    }
    await page.fill("[name=title]", title);
    await Promise.all([page.waitForEvent("load"), page.click("button")]);
    return page.innerText("output");
  }

  await page.goto(app.config.BASE_URL);
  const tooLarge = "cover,Choose a file of at most 5 MB.";
  expect(await submit(80_000_000, "Hut")).toBe(tooLarge);
  expect(await page.inputValue("[name=title]")).toBe("Hut");
  expect(await submit(50_000_000_000, "Hut")).toBe(tooLarge);
  expect(await countStored(app)).toEqual([0, 0]);

  expect(await submit(1000, "H")).toBe("title,Enter at least 2 characters.");
  expect(await submit(0, "Hut")).toBe('Added é "1".png');

  await page.goto(`${app.config.BASE_URL}/?action=/members`);
  expect(await submit(150_000_000, "Hut")).toBe("Sign in");
  const redirectForHtmx = await page.evaluate(async () => {
    const body = new FormData();
    body.set("cover", new Blob([new Uint8Array(150_000_000)]));
    const init = { method: "POST", body, headers: { "hx-request": "true" } };
    return (await fetch("/members", init)).headers.get("hx-redirect");
  });
  expect(redirectForHtmx).toBe("/sign-in");
  expect(await countStored(app)).toEqual([1, 1]);
});

test("large files and long texts arrive whole over the network, with or without a length", async () => {
  await using app = await start();
  const sent = [video(20_000_000), video(70_000), video(0)];
  const title = randomBytes(200_000).toString("hex");
  const digestOf = async (stream) =>
    createHash("sha256")
      .update(await new Response(stream).bytes())
      .digest("hex");
  for (const chunkBytes of [undefined, 50_001]) {
    const init = { method: "POST", ...(await encode({ videos: sent, title }, chunkBytes)) };
    const answer = await (await fetch(`${app.server.url}/api/videos`, init)).json();
    expect(answer.title).toBe(title);
    for (const [index, file] of sent.entries()) {
      expect(await digestOf(await openFile(app, answer.videos[index]))).toBe(await digestOf(file));
    }
  }
});

test("a client that goes away leaves nothing, not even its earlier file", async () => {
  await using app = await start();
  const request = await twoVideos();
  const { connection } = open(app, "/api/videos", request);
  connection.write(request.body.subarray(0, 1_000_000));
  await untilSecondIsStoring(app);
  connection.destroy();
  await expect.poll(() => countStored(app), { timeout: 10_000 }).toEqual([0, 0]);
});

test("a client that waits in the middle of a refused file gets its answer", async () => {
  await using app = await start();
  const request = await encode({ videos: Array.from({ length: 21 }, () => video(20_000)) });
  const { connection } = open(app, "/api/videos", request);
  connection.write(request.body.subarray(0, -1000));
  const [answer] = await once(connection, "data");
  connection.destroy();
  expect(String(answer)).toMatch(/^HTTP\/1.1 400/);
  expect(await countStored(app)).toEqual([0, 0]);
});

test("a full disk is a 507 that reaches the client, and leaves nothing", async () => {
  await using app = await start({ LOG_LEVEL: "fatal" });
  const storage = await storageOf(app);
  const put = storage.put.bind(storage);
  async function* untilFull(chunks) {
    let size = 0;
    for await (const chunk of chunks) {
      size += chunk.length;
      if (size > 500_000)
        throw new BothyError("E_STORAGE_FULL", "The disk is full.", { status: 507 });
      yield chunk;
    }
  }
  storage.put = (key, chunks) => put(key, untilFull(chunks));
  const init = { method: "POST", ...(await encode({ videos: [video(1000), video(25_000_000)] })) };
  expect((await fetch(`${app.server.url}/api/videos`, init)).status).toBe(507);
  expect(await countStored(app)).toEqual([0, 0]);
});

test("a stop lets an upload finish, and cleans up after one that outlasts it", async () => {
  const FILES_URL = scratchFolder();
  const app = await start({ FILES_URL, SHUTDOWN_SECONDS: "2" });
  const request = await twoVideos();
  const [finishing, stalled] = [0, 1].map(() => open(app, "/api/videos", request));
  for (const { connection } of [finishing, stalled])
    connection.write(request.body.subarray(0, 1_000_000));
  await vi.waitUntil(async () => (await countStored(app)).join() === "2,6", 10_000);

  const closed = app.close();
  finishing.connection.write(request.body.subarray(1_000_000));
  expect(await finishing.answer).toMatch(/^HTTP\/1.1 200/);
  await closed;
  expect(sizesOnDisk(FILES_URL).sort()).toEqual([1000, 2_000_000]);
});

test("an upload may take over five minutes while it moves, and no other request may", async () => {
  const FILES_URL = scratchFolder();
  await using app = await start({ FILES_URL, LOG_LEVEL: "fatal" });
  const request = await twoVideos();
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  onTestFinished(() => vi.useRealTimers());
  const text = {
    body: request.body.subarray(0, 1_000_001),
    headers: { "content-type": "text/plain" },
  };
  const clients = [
    open(app, "/api/videos", request),
    open(app, "/api/videos", request),
    open(app, "/api/text", text),
  ];
  const [moving, stalled, other] = clients;
  await vi.waitUntil(() => vi.getTimerCount() >= clients.length);
  for (const { connection } of clients) connection.write(request.body.subarray(0, 1_000_000));
  await vi.waitUntil(
    () => sizesOnDisk(FILES_URL).filter((size) => size > 400_000).length === 2,
    10_000,
  );

  vi.advanceTimersByTime(300_000);
  expect(await other.answer).toMatch(/^HTTP\/1.1 408/);
  moving.connection.write(request.body.subarray(1_000_000));
  expect(await moving.answer).toMatch(/^HTTP\/1.1 200/);
  vi.advanceTimersByTime(600_000);
  expect(await stalled.answer).toMatch(/^HTTP\/1.1 408/);
});

test("a socket's message cannot name a stored file", async () => {
  await using app = await start();
  const client = new WebSocket(`${app.server.url.replace("http", "ws")}/api/live`);
  await once(client, "open");
  client.send(JSON.stringify({ cover: await storeFile(app, png()) }));
  const [{ data }] = await once(client, "message");
  client.close();
  expect(JSON.parse(data).errors.cover).toMatch(/^A file cannot be given by its id or value/);
});
