import { attachment, doc, feature, lookup, op, post, schemaOf, storeFile, submitTx } from "bothy";
import { eq } from "drizzle-orm";
import { expect, test } from "vitest";
import { z } from "zod";
import { echo, png, shareApp } from "./uploads.fixture.tsx";

const cover = attachment().optional();
const book = doc("book", {
  title: z.string().optional(),
  cover,
  pages: z.array(z.object({ scan: cover, back: attachment().nullable() })),
});
const form = schemaOf(book).omit({ id: true });

const writes = {
  put: (ctx, id) => submitTx(ctx, [op.put(book, { id, ...ctx.form })]),
  update: (ctx, id) => submitTx(ctx, [op.update(book, id, ctx.form)]),
  merge: (ctx, id) => submitTx(ctx, [op.merge(book, id, ctx.form)]),
  async db(ctx, id) {
    await ctx.db.update(book).set(ctx.form).where(eq(book.id, id));
    // What it stored must not stand in the way of the next write.
    await submitTx(ctx, [op.update(book, id, { title: "Hut" })]);
  },
};

const shared = shareApp({
  schema: { book },
  features: [
    feature({
      routes: [
        echo("/echo", form),
        post("/books/:id/:way", { form }, async (ctx) => {
          await writes[ctx.params.way](ctx, ctx.params.id);
        }),
      ],
    }),
  ],
});

const removals = { cover: "remove", "pages.0.scan": "remove", "pages.0.back": "remove" };

test("a removed file is null in the form, at any depth", async () => {
  const response = await shared.app.browser().post("/echo", removals);
  expect(await response.json()).toEqual({ cover: null, pages: [{ scan: null, back: null }] });
});

test.each(Object.keys(writes))("%s takes a removed file as no file", async (way) => {
  const { app } = shared;
  const id = crypto.randomUUID();
  const file = await storeFile(app, png());
  await submitTx(app, [op.put(book, { id, cover: file, pages: [{ scan: file, back: file }] })]);
  expect((await app.browser().post(`/books/${id}/${way}`, removals)).status).toBe(204);

  const stored = await lookup(app, book, id);
  expect(stored).not.toHaveProperty("cover");
  expect(stored.pages).toEqual([way === "db" ? { scan: null, back: null } : { back: null }]);
});

test("a schema that is given a removed file says how to take it", () => {
  expect(() => form.parse({ cover: null, pages: [] })).toThrow(".nullish()");
});
