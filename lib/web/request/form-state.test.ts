import { doc, feature, lookup, op, post, schemaOf, submitTx } from "bothy";
import { testSystem } from "bothy/test";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";

const onInvalid = (_, state) => Response.json(state);
const count = z.int().min(1);
const send = (app, path, entries) =>
  app.request(path, {
    method: "POST",
    headers: { "sec-fetch-site": "same-origin" },
    body: new URLSearchParams(entries),
  });

test("errors and values are under the names that were sent, whatever the gaps and the style", async () => {
  const form = z.object({ a: z.array(z.object({ b: z.array(z.object({ n: count })) })) });
  const routes = [post("/", { form, onInvalid }, () => ({ errors: {} }))];
  await using app = await testSystem({ features: [feature({ routes })] });

  const styles = [
    (i, j) => `a[${i}][b][${j}][n]`,
    (i, j) => `a[${i}].b[${j}].n`,
    (i, j) => `a.${i}.b.${j}.n`,
    (i, j) => `a[0${i}][b][00${j}][n]`,
  ];
  const index = fc.oneof(fc.nat(4), fc.nat(1e9));
  const cells = fc.uniqueArray(fc.tuple(index, index, fc.nat(1)), {
    minLength: 1,
    selector: ([i, j]) => `${i} ${j}`,
  });
  const property = fc.asyncProperty(fc.constantFrom(...styles), cells, async (spell, sent) => {
    const entries = sent.map(([i, j, n]) => [spell(i, j), String(n)]);
    const { errors, values } = await (await send(app, "/", entries)).json();
    const bad = sent.filter(([, , n]) => n === 0);
    const names = bad.flatMap(([i, j]) => [spell(i, j), `a.${i}.b.${j}.n`]);
    expect(new Set(Object.keys(errors))).toEqual(new Set(names));
    if (bad.length > 0) expect(values).toEqual(Object.fromEntries(entries));
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

test("an error finds a field that was not sent, and an item after a blank one", async () => {
  const row = z.object({ n: count, agreed: z.literal(true) });
  const form = z.object({ rows: z.array(row), tags: z.array(count) });
  const routes = [post("/", { form, onInvalid }, () => {})];
  await using app = await testSystem({ features: [feature({ routes })] });
  const faulty = async (text) => Object.keys((await (await send(app, "/", text)).json()).errors);

  expect(await faulty("rows[3][n]=1")).toEqual(["rows.3.agreed", "rows[3][agreed]"]);
  expect(await faulty("rows[3].n=1")).toEqual(["rows.3.agreed", "rows[3].agreed"]);
  expect(await faulty("tags=&tags=2&tags=0")).toEqual(["tags.2", "tags"]);
});

test("a blank field clears a stored value that is nullable and optional, and an absent one keeps it", async () => {
  const fields = { a: z.string().nullish(), b: z.int().nullable(), c: z.string().optional() };
  const note = doc("note", fields);
  const form = schemaOf(note).omit({ id: true }).partial();
  const save = (ctx) => submitTx(ctx, [op.update(note, ctx.params.id, ctx.form)]);
  const features = [feature({ routes: [post("/:id", { form }, save)] })];
  await using app = await testSystem({ schema: { note }, features });
  const { docs } = await submitTx(app, [op.put(note, { a: "a", b: 1, c: "c" })]);
  const [{ id }] = docs;

  await send(app, `/${id}`, "");
  expect(await lookup(app, note, id)).toEqual({ id, a: "a", b: 1, c: "c" });
  await send(app, `/${id}`, "a=&b=&c=");
  const { a = null, b, c } = await lookup(app, note, id);
  expect([a, b, c]).toEqual([null, null, "c"]);
});
