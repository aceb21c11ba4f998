import {
  attachment,
  CsrfField,
  feature,
  get,
  httpError,
  middleware,
  openFile,
  post,
  redirect,
} from "bothy";
import { bodyLimit } from "hono/body-limit";
import { timeout } from "hono/timeout";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { storageOf } from "../../storage/open-storage.ts";
import { countStored, echo, encode, png, shareApp } from "./uploads.fixture.tsx";

const image = attachment({ maxBytes: 5000, types: ["image/*"] });
const title = z.string().min(2);
const form = z.object({ cover: image, title });
const large = z.object({ cover: attachment({ maxBytes: 50_000 }), title });
const seenByMiddleware = [];

const shared = shareApp({
  env: { MAX_BODY_BYTES: "10000", LOG_LEVEL: "fatal" },
  features: [
    feature({
      routes: [
        echo("/plain", form),
        echo("/large", large),
        echo("/own-limit", large, { maxBodyBytes: 8000 }),
        echo("/own-limit/bare", large, { maxBodyBytes: 8000, onInvalid: undefined }),
        echo("/raised", large, { maxBodyBytes: 40_000 }),
        echo(
          "/lists",
          z.object({ two: z.array(image).max(2), any: z.array(attachment({ maxBytes: 1 })) }),
        ),
        echo(
          "/deep",
          z.object({
            rows: z.array(z.object({ scan: image.optional(), pages: z.array(image) })),
            byName: z.record(z.string(), image),
            proof: z.discriminatedUnion("kind", [
              z.object({ kind: z.literal("photo"), file: image }),
              z.object({ kind: z.literal("none") }),
            ]),
          }),
        ),
        post(
          "/both",
          { form: form.extend({ note: z.file() }), maxBodyBytes: 30_000 },
          async (ctx) => {
            const { note, cover } = ctx.form;
            return Response.json([note.name, note.type, (await note.text()).length, cover.size]);
          },
        ),
        ...Object.entries({
          denied: () => Promise.reject(httpError(403)),
          away: () => redirect("/in"),
          nosy: async (ctx) => void seenByMiddleware.push((await ctx.hono.req.parseBody()).title),
        }).map(([name, step]) => echo(`/${name}`, large, { use: [middleware(step)] })),
        echo("/replaced", large, { use: [bodyLimit({ maxSize: 5000 })] }),
        echo("/hasty", large, { use: [timeout(1)] }),
        post("/refuses", { form }, () => Promise.reject(httpError(403))),
        post("/forgets", { form, onInvalid: () => <p>Try again</p> }, () => "ok"),
        get("/token", () => <CsrfField />),
      ],
      apiRoutes: [
        post(
          "/api/documented",
          { request: { content: { "multipart/form-data": form } } },
          (ctx) => ctx.body,
        ),
      ],
    }),
  ],
});

const send = (path, fields) => shared.app.browser().post(path, fields);
const answerTo = async (path, fields) => (await send(path, fields)).json();
const bytes = (size, name = "a.bin") => new File([Buffer.alloc(size, 1)], name);

/** Fails unless the work leaves as many files as there were. */
async function expectNothingLeft(work) {
  const before = await countStored(shared.app);
  await work();
  expect(await countStored(shared.app)).toEqual(before);
}

test("an upload is stored whole, under a clean name and the type of its bytes", async () => {
  const sent = new File([png("", 3000)], 'dir/é "1".gif', { type: "text/html" });
  const { cover } = await answerTo("/plain", { cover: sent, title: "Hut" });
  expect(cover).toMatchObject({ name: 'é "1".gif', type: "image/png", size: 3000 });
  expect(await new Response(await openFile(shared.app, cover)).bytes()).toEqual(await sent.bytes());
});

test.each([
  [png("a.png", 5001), "Choose a file of at most 5 kB."],
  [png("a.png", 900_000), "Choose a file of at most 5 kB."],
  [
    new File(["<html>"], "a.png", { type: "image/png" }),
    "Choose an image file. The contents of this one are of another type.",
  ],
  [new File([], ""), "Choose a file."],
  ["a.png", expect.stringContaining("enctype")],
])(
  "a bad file is an error beside its field, and the fields after it are kept (%#)",
  (cover, message) =>
    expectNothingLeft(async () => {
      const { errors, values } = await answerTo("/plain", { cover, title: "Hut" });
      expect([errors, values.title]).toEqual([{ cover: message }, "Hut"]);
    }),
);

test("a body that is declared far too large is refused at the file, with no false errors", async () => {
  const { body, headers } = await encode({ cover: png("a.png", 80_000), title: "Hut" });
  headers["content-length"] = "9000000000";
  const response = await shared.app.browser().request("/plain", { method: "POST", body, headers });
  expect((await response.json()).errors).toEqual({ cover: "Choose a file of at most 5 kB." });
});

test("the fields raise the limit only for their own files, and maxBodyBytes wins", async () => {
  expect((await send("/large", { cover: bytes(50_000), title: "Hut" })).status).toBe(200);
  await expectNothingLeft(async () => {
    const cover = bytes(10);
    const long = "x".repeat(10_001);
    for (const path of ["/large", "/raised"]) {
      expect((await send(path, { cover, title: long })).status).toBe(413);
      expect((await send(path, { cover, title: "Hut", other: bytes(10_001) })).status).toBe(413);
      expect((await send(path, { title: long })).status).toBe(413);
    }
    expect((await answerTo("/own-limit", { cover: bytes(8001), title: "Hut" })).errors).toEqual({
      cover: "Choose smaller files. This form takes at most 8 kB in all.",
    });
    expect((await send("/own-limit/bare", { cover: bytes(8001) })).status).toBe(413);
  });
});

test("a list stores no more files than its max, or than 20", async () => {
  const { errors, files } = await answerTo("/lists", {
    two: [png(), png(), png()],
    any: Array(21).fill(bytes(1)),
  });
  expect(errors).toMatchObject({ two: "Choose at most 2 items.", any: "Choose at most 20 files." });
  expect([files.two.length, files.any.length]).toEqual([2, 20]);
});

test("attachments are found at any depth, and a file that no field takes is not kept", async () => {
  const [records] = await countStored(shared.app);
  const answer = await answerTo("/deep", {
    "rows[3][scan]": png("1"),
    "rows.7.pages[]": [png("2"), png("3")],
    "byName[a.b]": png("4"),
    "proof.kind": "none",
    "proof.file": png("unused"),
    unknown: png("unknown"),
  });
  expect(answer).toMatchObject({
    rows: [{ scan: { name: "1" }, pages: [] }, { pages: [{ name: "2" }, { name: "3" }] }],
    byName: { "a.b": { name: "4" } },
  });
  expect(await countStored(shared.app)).toEqual([records + 4, records + 4]);
});

test("z.file() beside an attachment is a File in memory, within maxBodyBytes", async () => {
  const note = new File(["x".repeat(20_000)], 'a/"é".txt', { type: "text/plain;charset=utf-8" });
  const answer = await answerTo("/both", { note, cover: png(), title: "Hut" });
  expect(answer).toEqual([note.name, note.type, 20_000, 100]);
});

test("a documented multipart body takes attachments too", async () => {
  const { cover } = await answerTo("/api/documented", { cover: png(), title: "Hut" });
  expect(cover.type).toBe("image/png");
});

test("nothing reaches the storage before the middleware has let the request in", async () => {
  using put = vi.spyOn(await storageOf(shared.app), "put");
  const fields = { cover: png(), title: "Hut" };
  expect((await send("/denied", fields)).status).toBe(403);
  expect((await send("/away", fields)).status).toBe(303);
  expect(
    (await shared.app.request("/large", { method: "POST", ...(await encode(fields)) })).status,
  ).toBe(403);
  expect(put).not.toHaveBeenCalled();
  await send("/large", fields);
  expect(put).toHaveBeenCalled();
});

test("a CSRF token before a large file lets it in, and one after it cannot", async () => {
  const browser = shared.app.browser();
  const [, _csrf] = /value="(.*?)"/.exec(await (await browser.get("/token")).text());
  const headers = { "sec-fetch-site": "cross-site" };
  const statusOf = async (fields) => {
    const encoded = await encode(fields, 1000);
    const init = { ...encoded, method: "POST", headers: { ...encoded.headers, ...headers } };
    return (await browser.request("/large", init)).status;
  };
  expect(await statusOf({ _csrf, cover: bytes(40_000), title: "Hut" })).toBe(200);
  expect(await statusOf({ cover: bytes(400), title: "Hut", _csrf })).toBe(200);
  await expectNothingLeft(async () => {
    expect(await statusOf({ cover: bytes(40_000), title: "Hut", _csrf })).toBe(403);
    expect(await statusOf({ _csrf: "wrong", cover: bytes(400), title: "Hut" })).toBe(403);
  });
});

test("middleware can read a form within the usual limit, and the file is still stored", async () => {
  expect((await answerTo("/nosy", { cover: png(), title: "Hut" })).cover.size).toBe(100);
  expect(seenByMiddleware).toEqual(["Hut"]);
  expect((await answerTo("/replaced", { cover: png(), title: "Hut" })).cover.size).toBe(100);
  expect((await send("/nosy", { cover: bytes(40_000), title: "Hut" })).status).toBe(413);
});

test("a refusal that carries no token leaves nothing behind", () =>
  expectNothingLeft(async () => {
    expect((await send("/refuses", { cover: png(), title: "Hut" })).status).toBe(403);
    expect((await send("/forgets", { cover: png(), title: "" })).status).toBe(422);
    expect((await send("/api/documented", { cover: png(), title: "" })).status).toBe(400);
  }));

test("a body that breaks off, or outlasts a timeout, leaves nothing behind", () =>
  expectNothingLeft(async () => {
    const { body, headers } = await encode({ two: [png(), png()] });
    const start = body.subarray(0, -60);
    const statusOf = async (path, body) =>
      (await shared.app.browser().request(path, { method: "POST", body, headers, duplex: "half" }))
        .status;
    async function* thenFailing() {
      yield start;
      throw new Error("Connection lost");
    }
    expect(await statusOf("/lists", start)).toBe(400);
    expect(await statusOf("/lists", ReadableStream.from(thenFailing()))).toBe(400);
    expect(await statusOf("/hasty", new ReadableStream())).toBe(504);
  }));
