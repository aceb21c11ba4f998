// From the write to the answer. These tests are in db/ so that they run on both engines.

import { doc, feature, formError, op, post, submitTx, transact } from "bothy";
import { testSystem } from "bothy/test";
import { eq } from "drizzle-orm";
import { expect, test } from "vitest";
import { z } from "zod";

const fields = { email: z.string().toLowerCase(), handle: z.string(), x: z.int(), y: z.int() };
const seat = doc("seat", fields, { unique: ["email", "handle", ["x", "y"]] });
const team = doc("team", { slug: z.string() }, { unique: ["slug"] });
const input = z.object(fields);
const ann = { email: "ann", handle: "ann", x: 1, y: 1 };
const bob = { email: "bob", handle: "bob", x: 2, y: 2 };
const free = { email: "new", handle: "new", x: 3, y: 3 };
const taken = "This is already taken.";
const onInvalid = (_, { errors }) => Response.json(errors, { status: 422 });
const json = (body) => ({
  method: "POST",
  headers: { "content-type": "application/json" },
  body: JSON.stringify(body),
});

async function start(routes, apiRoutes = [], more = {}) {
  const features = [feature({ routes, apiRoutes })];
  const app = await testSystem({
    schema: { seat, team },
    features,
    env: { LOG_LEVEL: "silent" },
    ...more,
  });
  await submitTx(app, [op.put(seat, ann), op.put(seat, bob), op.put(team, { slug: "red" })]);
  return app;
}

const updateBob = (ctx, values) => ctx.db.update(seat).set(values).where(eq(seat.email, "bob"));
const writes = {
  put: (ctx, values) => submitTx(ctx, [op.put(seat, values)]),
  update: (ctx, values) => submitTx(ctx, [op.update(seat, { email: "bob" }, values)]),
  transact: (ctx, values) => transact(ctx, (tx) => submitTx(tx, [op.put(seat, values)])),
  insert: (ctx, values) => ctx.db.insert(seat).values(values).returning(),
  set: updateBob,
  setInTransact: (ctx, values) => transact(ctx, (tx) => updateBob(tx, values)),
};

test("every clash is its field's error, for each set of keys and each way to write", async () => {
  const write = (source) => (ctx) => writes[ctx.params.how](ctx, ctx[source]);
  await using app = await start(
    [post("/form/:how", { form: input, onInvalid }, write("form"))],
    [post("/body/:how", { body: input }, write("body"))],
  );
  const keys = [["email"], ["handle"], ["x", "y"]];
  for (const how of Object.keys(writes)) {
    // An update that keeps its own values does not clash on them.
    const base = /update|set/.test(how) ? bob : free;
    for (let bits = 1; bits < 8; bits++) {
      const names = keys.filter((_, place) => bits & (1 << place)).flat();
      const values = { ...base, ...Object.fromEntries(names.map((name) => [name, ann[name]])) };
      const form = await app.browser().post(`/form/${how}`, values);
      expect([how, form.status, Object.keys(await form.json())]).toEqual([how, 422, names]);
    }
    const response = await app.request(`/body/${how}`, json(ann));
    const text = await response.text();
    expect([response.status, JSON.parse(text).code]).toEqual([409, "E_TX_UNIQUE"]);
    expect(JSON.parse(text).errors).toMatchObject(
      keys.flat().map((name) => ({ in: "body", path: [name], rule: "unique" })),
    );
    expect(text).not.toMatch(/op\.|seat|insert/);
  }
  expect(await app.db.select().from(seat).orderBy(seat.email)).toMatchObject([ann, bob]);
});

test("the clashes of later operations are named, and those that earlier ones make or mend", async () => {
  await using app = await start([]);
  const clashesOf = (ops) => submitTx(app, ops).catch((error) => error.details.clashes);
  expect(
    await clashesOf([
      op.delete(seat, { email: "bob" }),
      op.put(seat, free),
      op.put(seat, { ...bob, handle: "new", x: 1, y: 1 }),
      op.update(team, "missing", {}),
      op.put(team, { slug: "red" }),
    ]),
  ).toEqual([
    { index: 2, table: "seat", fields: ["handle"] },
    { index: 2, table: "seat", fields: ["x", "y"] },
    { index: 4, table: "team", fields: ["slug"] },
  ]);
  expect(await app.db.select().from(seat).orderBy(seat.email)).toMatchObject([ann, bob]);
});

test("a clash lands on the row that holds the value, in the app's own words", async () => {
  const form = z.object({ rows: z.array(input) });
  const byOps = (ctx) =>
    submitTx(
      ctx,
      ctx.form.rows.map((row) => op.put(seat, row)),
    );
  await using app = await start(
    [
      post("/ops", { form, onInvalid }, byOps),
      post("/insert", { form, onInvalid }, (ctx) => ctx.db.insert(seat).values(ctx.form.rows)),
    ],
    [],
    { messages: { rules: { unique: "Gone." } } },
  );
  const rows = { 2: free, 5: { email: "ANN", handle: "bob", x: 9, y: 9 } };
  const sent = Object.entries(rows).flatMap(([index, row]) =>
    Object.entries(row).map(([name, value]) => [`rows.${index}.${name}`, value]),
  );
  for (const path of ["/ops", "/insert"]) {
    const response = await app.browser().post(path, Object.fromEntries(sent));
    expect(await response.json()).toEqual({ "rows.5.email": "Gone.", "rows.5.handle": "Gone." });
  }
});

test("only fields that were sent are blamed, and the code reaches middleware", async () => {
  const form = z.object({ x: z.int() });
  const put = (values) => (ctx) => submitTx(ctx, [op.put(seat, { ...values, ...ctx.form })]);
  const seen = [];
  async function watch(c, next) {
    await next();
    seen.push([c.error.code, c.error.details.fields]);
  }
  await using app = await start([
    post("/part", { form, onInvalid }, put({ ...free, y: 1 })),
    post("/bare", { form, use: [watch] }, put({ ...free, y: 1 })),
    post("/other", { form, onInvalid }, put({ ...free, email: "ann" })),
  ]);
  expect(await (await app.browser().post("/part", { x: 1 })).json()).toEqual({ x: taken });
  await expect(app.browser().post("/bare", { x: 1 })).toHaveStatus(422);
  expect(seen).toEqual([["E_TX_UNIQUE", ["x", "y"]]]);
  await expect(app.browser().post("/other", { x: 1 })).toHaveStatus(500);
});

test("a lone field of the key's name is blamed, whatever became of its value", async () => {
  const form = z.object({ slug: z.string().default("red") });
  const putRed = (ctx) => submitTx(ctx, [op.put(team, { slug: "red" })]);
  await using app = await start(
    [post("/", { form, onInvalid }, putRed)],
    [post("/api", { body: form }, putRed)],
  );
  for (const slug of ["Réd!", "Rouge & Co"]) {
    expect(await (await app.browser().post("/", { slug })).json()).toEqual({ slug: taken });
  }
  const response = await app.request("/api", json({}));
  expect([response.status, (await response.json()).errors[0].path]).toEqual([409, ["slug"]]);
});

test("of several rows the nearest is blamed, and the list if none stands out", async () => {
  const form = z.object({ rows: z.array(z.object({ slug: z.string() })) });
  const slugOf = ({ slug }) => ({ slug: slug.toLowerCase().replace(" ", "-").replace("ß", "ss") });
  const insert = (ctx, rows = ctx.form.rows) => ctx.db.insert(team).values(rows);
  const ways = {
    plain: insert,
    slugs: (ctx) => insert(ctx, ctx.form.rows.map(slugOf)),
    upsert: (ctx) => insert(ctx).onConflictDoUpdate({ target: team.id, set: { slug: "x" } }),
  };
  await using app = await start([
    post("/:how", { form, onInvalid }, (ctx) => ways[ctx.params.how](ctx)),
  ]);
  await insert(app, [{ slug: "post-2" }, { slug: "strasse" }]);
  const many = Array.from({ length: 120 }, (_, index) => (index === 110 ? "red" : `s${index}`));

  for (const [how, slugs, blamed] of [
    ["plain", ["RED", "red"], "rows.1.slug"],
    ["plain", many, "rows.110.slug"],
    ["slugs", ["Post", "Post 2"], "rows.1.slug"],
    ["slugs", ["Stra", "Straße"], "rows"],
    ["upsert", ["free", "red"], "rows"],
  ]) {
    const sent = Object.fromEntries(slugs.map((slug, index) => [`rows.${index}.slug`, slug]));
    const response = await app.browser().post(`/${how}`, sent);
    expect([response.status, Object.keys(await response.json())]).toEqual([422, [blamed]]);
  }
});

test("an error finds the row that was sent, also where the schema drops or moves rows", async () => {
  const rows = z.array(z.object({ slug: z.string() }));
  const filled = (list) => list.filter(({ slug }) => slug);
  const next = { "": "fresh", fresh: "red", red: "last" };
  const forms = {
    filtered: [z.object({ rows: rows.transform(filled) }), "rows.8.slug"],
    moved: [z.object({ rows: rows.transform(([a, b, c]) => [c, a, b]) }), "rows.8.slug"],
    whole: [z.object({ rows }).transform((form) => ({ rows: filled(form.rows) })), "rows.8.slug"],
    changed: [
      z.object({ rows: z.array(z.object({ slug: z.string().transform((slug) => next[slug]) })) }),
      "rows.5.slug",
    ],
    madeUp: [z.object({ rows: rows.transform(() => [{ slug: "red" }]) }), "rows"],
  };
  const handlers = {
    clash: (ctx) => ctx.db.insert(team).values(ctx.form.rows),
    own(ctx) {
      const index = ctx.form.rows.findIndex(({ slug }) => slug === "red");
      throw formError({ [`rows.${index}.slug`]: "No." });
    },
  };
  const cases = Object.entries(forms).flatMap(([name, [form, blamed]]) =>
    Object.entries(handlers).map(([how, run]) => ({ path: `/${name}/${how}`, form, run, blamed })),
  );
  await using app = await start(
    cases.map(({ path, form, run }) => post(path, { form, onInvalid }, run)),
  );
  for (const { path, blamed } of cases) {
    const last = path.includes("madeUp") ? "other" : "red";
    const sent = { "rows.2.slug": "", "rows.5.slug": "fresh", "rows.8.slug": last };
    const errors = await (await app.browser().post(path, sent)).json();
    expect([path, Object.keys(errors)]).toEqual([path, [blamed]]);
  }
});

test("keys of every kind are named, and a transaction that catches the clash goes on", async () => {
  const values = { at: new Date(5), on: true, big: 2n ** 60n, part: 0.5 };
  const shape = { at: z.date(), on: z.boolean(), big: z.bigint(), part: z.number() };
  const item = doc("item", shape, { unique: Object.keys(shape) });
  await using app = await testSystem({ schema: { item }, features: [] });
  const other = { at: new Date(6), on: false, big: 1n, part: 1 };
  const fieldsOf = (write) => write.catch((error) => error.details.fields);

  const named = await transact(app, async (tx) => {
    await submitTx(tx, [op.put(item, values), op.put(item, other)]);
    return [
      await fieldsOf(submitTx(tx, [op.put(item, values)])),
      await fieldsOf(tx.db.insert(item).values(values)),
      await fieldsOf(tx.db.update(item).set(values).where(eq(item.on, false))),
    ];
  });
  expect(named).toEqual(Array(3).fill(Object.keys(shape)));
  expect(await app.db.$count(item)).toBe(2);
});

test("formError counts rows as ctx.form does, and lands on the row that was sent", async () => {
  const form = z.object({ rows: z.array(z.object({ n: z.int() })) });
  const refuse = (ctx) => {
    throw formError({ [`rows.${ctx.form.rows.findIndex(({ n }) => n === 0)}.n`]: "No." });
  };
  await using app = await start([post("/", { form, onInvalid }, refuse)]);
  const response = await app.browser().post("/", { "rows[1][n]": 5, "rows[4][n]": 0 });
  expect(await response.json()).toEqual({ "rows.4.n": "No.", "rows[4][n]": "No." });
});
