import {
  attachment,
  doc,
  feature,
  formError,
  get,
  httpError,
  implement,
  lookup,
  op,
  openFile,
  post,
  schemaOf,
  storeFile,
  submitTx,
  transact,
} from "bothy";
import { rpcContext } from "bothy/rpc";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { discardFiles } from "../../db/files/remove-files.ts";
import { middleware } from "../middleware/ctx-middleware.ts";
import { echo, onInvalid, png, shareApp } from "./uploads.fixture.tsx";

const image = attachment({ maxBytes: 5000, types: ["image/*"] });
const album = doc(
  "album",
  {
    title: z.string().min(2),
    optional: image.optional(),
    nullable: image.nullable(),
    nullish: image.nullish(),
    defaultNull: image.nullable().default(null),
    list: z.array(image),
    defaulted: z.array(image).default([]),
    optionalList: z.array(image).optional(),
    nullableList: z.array(image).nullable(),
  },
  { unique: [["title"]] },
);
const scan = doc("scan", { page: image });
const slide = z.object({
  caption: z.string(),
  pic: image.optional(),
  more: z.array(image).optional(),
});
const form = schemaOf(album).omit({ id: true });
const fileNames = Object.keys(form.shape).filter((name) => name !== "title");
const isList = (name) => /list|defaulted/i.test(name);
const each = (valueFor) => Object.fromEntries(fileNames.map((name) => [name, valueFor(name)]));

const asUser = middleware((ctx) => ({ user: { id: ctx.hono.req.header("x-user") } }));
const api = rpcContext("/rpc", {
  set: { input: z.object({ cover: image }) },
  read: { output: image },
});
const fromText = z
  .string()
  .transform((text) => JSON.parse(text))
  .pipe(image);

async function save(ctx) {
  const { id = crypto.randomUUID() } = ctx.params;
  const fields = ctx.form ?? ctx.body;
  if (fields.title === "Dull") throw formError({ title: "Too dull." });
  if (fields.title === "Blurred") throw formError({ optional: "Too blurred." });
  await submitTx(ctx, [
    ctx.params.id ? op.update(album, id, fields) : op.put(album, { ...fields, id }),
  ]);
  return Response.json(await lookup(ctx, album, id));
}

const shared = shareApp({
  schema: { album, scan },
  features: [
    feature({
      routes: [
        post("/albums/:id?", { form, onInvalid, use: [asUser] }, save),
        post("/scans/:id", { form: z.object({ page: image.optional() }), onInvalid }, (ctx) =>
          submitTx(ctx, [op.update(scan, ctx.params.id, ctx.form)]),
        ),
        post("/raw/:way", { form: z.object({ page: image }) }, async (ctx) => {
          const insert = ({ db }) => db.insert(scan).values({ id: ctx.params.way, ...ctx.form });
          await (ctx.params.way === "alone"
            ? insert(ctx)
            : transact(ctx, async (tx) => insert(tx)));
          throw httpError(409);
        }),
        echo("/rows", z.object({ title: z.string().min(2), rows: z.array(slide) })),
        post("/duplicates", { form: z.object({ list: z.array(image) }), onInvalid }, (ctx) => {
          const index = ctx.form.list.findIndex(({ name }) => name === "twin");
          throw formError({ [`list.${index}`]: "A duplicate." });
        }),
        post(
          "/prepared/:id",
          { form: z.preprocess((sent) => ({ ...sent }), form), onInvalid },
          save,
        ),
        echo("/required", form.pick({ optional: true }).required()),
        echo("/small", z.object({ cover: attachment({ maxBytes: 10 }) })),
        echo("/text", z.object({ cover: fromText })),
        echo("/id-only", z.object({ cover: image.transform(({ id }) => id) })),
        implement(api, { set: () => {}, read: (ctx) => storeFile(ctx, png()) }),
      ],
      apiRoutes: [
        post("/api/albums/:id", { body: form.partial() }, save),
        post(
          "/api/yaml",
          { request: { content: { "text/x-json": z.object({ cover: image }) } } },
          () => 1,
        ),
        get("/api/query", { query: z.object({ cover: image }) }, () => 1),
      ],
    }),
  ],
  formats: { "text/x-json": { decode: (text) => JSON.parse(text) } },
});

let titles = 0;
const newTitle = () => `Album ${titles++}`;
const send = async (path, fields, user = "ann") =>
  (await shared.app.browser().post(path, fields, { headers: { "x-user": user } })).json();
const sendJson = (path, value, type = "application/json") =>
  shared.app.browser().request(path, {
    method: "POST",
    headers: { "content-type": type },
    body: JSON.stringify(value),
  });

async function fullAlbum() {
  const file = await storeFile(shared.app, png());
  const row = {
    ...each((name) => (isList(name) ? [file] : file)),
    id: crypto.randomUUID(),
    title: newTitle(),
  };
  await submitTx(shared.app, [op.put(album, row)]);
  return row;
}

test("a file survives a failed schema, a formError and a clash, and is then saved", async () => {
  const taken = await fullAlbum();
  let state = await send("/albums", { title: "", optional: png("a"), list: [png("b"), png("c")] });
  const { file } = state.files.optional[0];
  for (const title of ["Dull", taken.title]) {
    state = await send("/albums", {
      title,
      optional: state.values.optional,
      list: state.lists.list,
    });
    expect(Object.keys(state.errors)).toEqual(["title"]);
  }
  const list = [...state.lists.list, png("d")];
  const saved = await send("/albums", {
    title: newTitle(),
    optional: [state.values.optional, new File([], "")],
    list,
  });
  expect(saved.optional).toEqual(file);
  expect(saved.list.map(({ name }) => name)).toEqual(["b", "c", "d"]);
});

test("a new upload wins, and otherwise the later of remove and a token", async () => {
  const token = (await send("/albums", { title: "", nullable: png("old") })).values.nullable;
  const saved = async (nullable) =>
    (await send("/albums", { title: newTitle(), nullable })).nullable;
  expect((await saved([png("new"), token, "remove"])).name).toBe("new");
  expect(await saved([token, "remove"])).toBeNull();
  expect(await saved(["remove", token])).toMatchObject({ name: "old" });
});

test("a file that the handler blames is not offered again", async () => {
  const { files } = await send("/albums", { title: "Blurred", optional: png(), nullish: png() });
  expect(Object.keys(files)).toEqual(["nullish"]);
});

test.each(["list", "list[]"])(
  "a file of %s that the handler blames is the list's error",
  async (name) => {
    const { errors, files } = await send("/duplicates", {
      [name]: ["", png("a"), png("twin"), png("b")],
    });
    expect([errors.list, errors[name]]).toEqual(["A duplicate.", "A duplicate."]);
    expect(files[name].map(({ file }) => file.name)).toEqual(["a", "b"]);
  },
);

test("a kept file is offered again when its replacement is refused", async () => {
  const { files, values } = await send("/albums", { title: "", optional: png("old") });
  for (const [title, ...uploads] of [
    ["Large", png("new", 6000)],
    ["Text", new File(["text"], "new.png")],
    ["Blurred", png("new")],
    ["Two", png("new"), png("newer")],
  ]) {
    const state = await send("/albums", { title, optional: [...uploads, values.optional] });
    expect(Object.keys(state.errors), title).toEqual(["optional"]);
    expect([state.files, state.values.optional], title).toEqual([files, values.optional]);
  }
  const offered = async (...optional) =>
    (await send("/albums", { title: "", optional })).files.optional?.map(({ file }) => file.name);
  expect(await offered(values.optional, png("new"))).toEqual(["new"]);
  expect(await offered(values.optional, "remove", png("new", 6000))).toBeUndefined();
});

test("a field for one file says so when it gets two", async () => {
  const two = [png("a"), png("b")];
  const message = "Choose only one file.";
  expect((await send("/albums", { title: "Two", optional: two })).errors).toEqual({
    optional: message,
  });
  const inRow = { title: "Two", "rows.0.caption": "", "rows.0.pic": two };
  expect((await send("/rows", inRow)).errors).toEqual({ "rows.0.pic": message });
});

test("a file that is missing is asked for, also under .required()", async () => {
  expect((await send("/required", {})).errors).toEqual({ optional: "Choose a file." });
});

test("a form that sends only a file's name is told of enctype", async () => {
  const { errors } = await send("/albums", { title: "Hut", optional: "file_1.png", list: "a.png" });
  expect(errors.optional).toContain('enctype="multipart/form-data"');
  expect(errors.list).toBe(errors.optional);
  const multipart = await send("/albums", { title: "Hut", optional: "a.png", list: png() });
  expect(multipart.errors).toEqual({ optional: "Choose a file." });
});

test("in rows with no index, a kept file comes back under the index of its row", async () => {
  const none = new File([], "");
  const rows = (...pics) => ({ "rows[].caption": ["a", "b", "c"], "rows[].pic": pics });
  const { files, values } = await send("/rows", { title: "", ...rows(none, png("b"), png("c")) });
  expect(Object.keys(files)).toEqual(["rows[1].pic", "rows[2].pic"]);

  const kept = { "rows[1].pic": values["rows[1].pic"], "rows[2].pic": values["rows[2].pic"] };
  const saved = await send("/rows", { title: "Hut", ...rows(none, none, png("new")), ...kept });
  expect(saved.rows.map(({ pic }) => pic?.name)).toEqual([undefined, "b", "new"]);

  for (const unplaced of [
    rows(none, none, kept["rows[1].pic"], none),
    rows(none, "remove", none, none),
    { "rows[].more": [png(), png()] },
  ]) {
    const response = await shared.app.browser().post("/rows", { title: "Hut", ...unplaced });
    expect(response.status).toBe(400);
    expect(await response.text()).toMatch(/needs the index of its row, as in rows\[0\]\./);
  }
});

test("a token holds for its own user, for twelve hours, while the file passes and is stored", async () => {
  const { token, file } = (await send("/albums", { title: "", optional: png() })).files.optional[0];
  const errorOf = async (optional, user) =>
    (await send("/albums", { title: "", optional }, user)).errors.optional;
  const expired = "The file that you chose earlier is no longer kept. Choose it again.";
  expect(await errorOf(token)).toBeUndefined();
  expect(await errorOf(token, "bob")).toBe(expired);
  expect(await errorOf(`X${token.slice(1)}`)).toBe(expired);
  {
    using _later = vi.spyOn(Date, "now").mockReturnValue(Date.now() + 12 * 3600_000);
    expect(await errorOf(token)).toBe(expired);
  }
  await discardFiles(shared.app, [file.id]);
  expect(await errorOf(token)).toBe(expired);

  const anyones = (await send("/albums", { title: "", optional: png() }, "")).values.optional;
  expect((await send("/small", { cover: anyones })).errors).toEqual({
    cover: "Choose a file of at most 10 bytes.",
  });
});

test("an edit with no new file keeps the old, under any wrapper, and remove empties it", async () => {
  const row = await fullAlbum();
  const { id, title } = row;
  for (const blank of [undefined, "", new File([], "")]) {
    expect(await send(`/albums/${id}`, { ...each(() => blank), title })).toEqual(row);
  }
  expect(await (await sendJson(`/api/albums/${id}`, { title })).json()).toEqual(row);

  const emptied = await send(`/albums/${id}`, {
    ...each(() => ["remove", new File([], "")]),
    title,
  });
  for (const name of fileNames)
    expect(emptied[name] ?? null, name).toEqual(isList(name) ? [] : null);
});

test("a form under z.preprocess keeps, removes and replaces files as any other", async () => {
  const row = await fullAlbum();
  const edit = (value) => send(`/prepared/${row.id}`, { ...each(() => value), title: row.title });
  expect(await edit(new File([], ""))).toEqual(row);
  const emptied = await edit("remove");
  expect([emptied.optional, emptied.nullable, emptied.list]).toEqual([undefined, null, []]);
  expect(await edit(png("new"))).toMatchObject({
    optional: { name: "new" },
    list: [{ name: "new" }],
  });
});

test("a new document needs none of its optional files", async () => {
  const saved = await send("/albums", { ...each(() => new File([], "")), title: newTitle() });
  expect(saved).toMatchObject({ nullable: null, list: [], defaulted: [], nullableList: null });
});

test("no input can name a stored file, while an answer can", async () => {
  const cover = await (await sendJson("/rpc/read")).json();
  expect(cover.type).toBe("image/png");
  const row = await fullAlbum();
  const spelt = (name) =>
    Object.fromEntries(Object.entries(cover).map(([key, value]) => [name(key), value]));
  const browser = shared.app.browser();
  const refusals = [
    browser.post(
      "/id-only",
      spelt((key) => `cover.${key}`),
    ),
    browser.post("/id-only", { ...spelt((key) => `cover[${key}]`), cover: png() }),
    browser.post("/id-only", { cover: cover.id }),
    browser.post("/id-only", { cover: JSON.stringify(cover) }),
    browser.post("/text", { cover: JSON.stringify(cover) }),
    browser.post(
      "/albums",
      spelt((key) => `list[0][${key}]`),
    ),
    browser.get(`/api/query?${new URLSearchParams(spelt((key) => `cover.${key}`))}`),
    sendJson(`/api/albums/${row.id}`, { list: [cover] }),
    sendJson("/api/yaml", { cover }, "text/x-json"),
    sendJson("/rpc/set", { cover }),
  ];
  for (const response of await Promise.all(refusals)) {
    expect([400, 422]).toContain(response.status);
    expect(await response.text()).toContain("A file cannot be given by its id or value.");
  }
});

test("removing a file that the document requires is an error beside the field", async () => {
  const row = { id: crypto.randomUUID(), page: await storeFile(shared.app, png()) };
  await submitTx(shared.app, [op.put(scan, row)]);
  const { errors } = await send(`/scans/${row.id}`, { page: "remove" });
  expect(errors).toEqual({ page: "Choose a file." });
});

test.each(["alone", "in-transact"])(
  "a file that ctx.db wrote %s outlasts a refusal",
  async (way) => {
    expect((await shared.app.browser().post(`/raw/${way}`, { page: png() })).status).toBe(409);
    const rows = await shared.app.db.select().from(scan);
    const { page } = rows.find(({ id }) => id === way);
    expect(await new Response(await openFile(shared.app, page)).bytes()).toHaveLength(100);
  },
);
