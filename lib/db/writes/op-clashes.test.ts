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

test("a value that the handler made from a field is that field's, and one of its own is not", async () => {
  const form = z.object({ slug: z.string() });
  const routes = [
    post("/", { form, onInvalid }, (ctx) => submitTx(ctx, [op.put(team, { slug: "red" })])),
  ];
  await using app = await start(routes);
  expect(await (await app.browser().post("/", { slug: "Réd!" })).json()).toEqual({ slug: taken });
  await expect(app.browser().post("/", { slug: "blue" })).toHaveStatus(500);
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
