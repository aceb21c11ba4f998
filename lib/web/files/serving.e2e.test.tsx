import { once } from "node:events";
import { readdirSync, readlinkSync } from "node:fs";
import { get as httpGet } from "node:http";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { fileUrl, get } from "bothy";
import { afterAll, beforeAll, expect, test } from "vitest";
import { launchChromium, newPage } from "../../../scripts/tests/e2e/chromium.ts";
import { storageOf } from "../../storage/open-storage.ts";
import { filesApp, plainImage } from "./files.fixture.ts";

let browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser.close());

/** An app whose home page holds `state.markup`, and which notes each request for /ran. */
async function servedApp() {
  const state = { markup: undefined, ran: 0 };
  const routes = [get("/", () => <body>{state.markup}</body>), get("/ran", () => ++state.ran)];
  const { app, store, lines } = await filesApp([{ routes }], { PORT: "0" });
  const upload = async (content, name, type, options) =>
    app.server.url + fileUrl(app, await store(content, name, type), options);
  return { app, state, lines, upload, home: app.server.url, page: await newPage(browser) };
}

const script = 'new Image().src = "/ran"';
const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"><script>${script}</script></svg>`;
const html = `<!doctype html><script>${script}</script>`;

test("uploaded SVG, HTML and JavaScript do not run, however they are opened", async () => {
  const { state, upload, home, page } = await servedApp();
  const svgUrl = await upload(svg, "résumé.svg", "image/svg+xml");
  const htmlUrl = await upload(html, "a; b's.html", "text/html");
  for (const [address, name] of [
    [svgUrl, "résumé.svg"],
    [htmlUrl, "a; b's.html"],
  ]) {
    const download = page.waitForEvent("download");
    await expect(page.goto(address)).rejects.toThrow("Download is starting");
    expect((await download).suggestedFilename()).toBe(name);
  }
  await page.goto(await upload(`GIF89a\x01\0\x01\0\0\0\0${html}`, "a.html", "text/html"));

  state.markup = [
    <img src={svgUrl} alt="" />,
    <iframe src={svgUrl} title="SVG" />,
    <iframe src={htmlUrl} title="HTML" />,
    <script src={await upload(script, "a.js", "text/javascript")} />,
  ];
  await page.goto(home, { waitUntil: "networkidle" });
  expect(await page.locator("img").evaluate((image) => image.naturalWidth)).toBe(7);
  expect(state.ran).toBe(0);

  // With the disposition taken away, the policy alone stops them. With both gone, they run.
  async function openWithout(...dropped) {
    for (const address of [svgUrl, htmlUrl]) {
      const response = await fetch(address);
      const kept = [...response.headers].filter(([name]) => !dropped.includes(name));
      const answer = { headers: Object.fromEntries(kept), body: await response.text() };
      await page.route("**/_bothy/file?*", (route) => route.fulfill(answer), { times: 1 });
      await page.goto(address, { waitUntil: "networkidle" });
    }
  }
  await openWithout("content-disposition");
  expect(state.ran).toBe(0);
  await openWithout("content-disposition", "content-security-policy");
  expect(state.ran).toBe(2);
});

/** Runs in the browser. */
async function recordVideo() {
  const canvas = document.createElement("canvas");
  const recorder = new MediaRecorder(canvas.captureStream(), { mimeType: "video/webm" });
  const recorded = new Promise((resolve) => recorder.addEventListener("dataavailable", resolve));
  recorder.start();
  for (let frame = 0; frame < 20; frame++) {
    canvas.getContext("2d").fillRect(frame, 0, 9, 9);
    await new Promise((resolve) => setTimeout(resolve, 40));
  }
  recorder.stop();
  return [...new Uint8Array(await (await recorded).data.arrayBuffer())];
}

test("an image, a video and a PDF show in a tab of their own, and a PDF in a frame", async () => {
  const { state, upload, home, page } = await servedApp();
  await page.goto(home);
  const video = new Uint8Array(await page.evaluate(recordVideo));
  await page.setContent("<title>Minutes</title><h1>Minutes</h1>");
  const pdfUrl = await upload(await page.pdf(), "a.pdf");

  await page.goto(await upload(await plainImage(40, 40).png().toBuffer(), "a", "", { width: 9 }));
  expect(await page.locator("img").evaluate((image) => image.naturalWidth)).toBe(9);
  await page.goto(await upload(video, "a.webm"));
  await expect.poll(() => page.locator("video").evaluate((tag) => tag.videoWidth)).toBe(300);

  // The viewer says how many pages there are once it has read the file.
  async function pageCount() {
    const viewer = page.frames().find((frame) => frame.url().startsWith("chrome-extension:"));
    return viewer?.evaluate(() => document.querySelector("pdf-viewer")?.docLength_);
  }
  await page.goto(pdfUrl);
  await expect.poll(pageCount).toBe(1);
  state.markup = <iframe src={pdfUrl} title="PDF" />;
  await page.goto(home);
  await expect.poll(pageCount).toBe(1);
  expect(page.faults).toEqual([]);
});

function openOriginals() {
  return readdirSync("/proc/self/fd").filter((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`).includes("/originals/");
    } catch {
      return false;
    }
  }).length;
}

test.runIf(process.platform === "linux")(
  "a file is read only as fast as it is taken, and is closed whenever the client leaves",
  async () => {
    const { app, lines, upload } = await servedApp();
    const address = new URL(await upload(Buffer.alloc(60_000_000), "big.bin"));
    const storage = await storageOf(app);
    const getObject = storage.get.bind(storage);
    // Held, so that the garbage collector cannot close what the server leaves open.
    const streams = [];
    let bytesRead = 0;
    storage.get = async (key, range) => {
      await sleep(20);
      const transform = (chunk, out) => {
        bytesRead += chunk.length;
        out.enqueue(chunk);
      };
      streams.push((await getObject(key, range)).pipeThrough(new TransformStream({ transform })));
      return streams.at(-1);
    };

    const [stalled] = await once(httpGet(address), "response");
    await sleep(500);
    expect(openOriginals()).toBe(1);
    expect(bytesRead).toBeLessThan(20_000_000);
    stalled.destroy();

    // Some leave before the file has been opened, and some after.
    const delays = [5, 10, 15, 20, 25, 30, 60];
    for (const delayMs of delays) {
      const socket = connect(address.port, address.hostname);
      await once(socket, "connect");
      socket.write(`GET ${address.pathname}${address.search} HTTP/1.1\r\nHost: a\r\n\r\n`);
      await sleep(delayMs);
      socket.destroy();
    }
    await expect.poll(() => streams.length).toBe(delays.length + 1);
    await expect.poll(openOriginals).toBe(0);
    expect(lines.filter((line) => JSON.parse(line).level >= 40)).toEqual([]);
  },
);
