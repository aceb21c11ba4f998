import { createHash } from "node:crypto";
import { rmSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { z } from "zod";
import { attachment, keepFiles } from "../../schema/attachment.ts";
import { failure } from "../db.fixture.ts";
import { isPublicFile } from "../documents/public-files.ts";
import { asOf, doc, lookup, op, openFile, storeFile, submitTx, transact } from "../index.ts";
import { album, idsOf, post, withFiles } from "./files.fixture.ts";
import { FileRefusal, receiveFile } from "./receive-file.ts";
import { findFile } from "./records.ts";

test("a stored file is a field's value, and reads back whole or fails", async () => {
  const { ctx, read, paths } = await withFiles();
  const text = "a,é\n".repeat(50_000);
  const cover = await storeFile(ctx, new File([text], "../Q1 – plan.csv", { type: "text/csv" }));
  const size = Buffer.byteLength(text);
  expect(cover).toEqual({ id: expect.any(String), name: "Q1 – plan.csv", type: "text/csv", size });
  expect((await findFile(ctx, cover.id)).sha256).toBe(
    createHash("sha256").update(text).digest("hex"),
  );
  await submitTx(ctx, [op.put(post, { id: "a", cover })]);
  expect((await lookup(ctx, post, "a")).cover).toEqual(cover);
  expect(await read(cover)).toBe(text);

  expect(paths()).toHaveLength(1);
  writeFileSync(paths()[0], text.replace("a", "b"));
  expect((await failure(read(cover))).code).toBe("E_FILE_DAMAGED");
  rmSync(paths()[0]);
  expect((await failure(read(cover))).code).toBe("E_FILE_DAMAGED");
  const unknown = { ...cover, id: `file_${"0".repeat(32)}` };
  expect(await failure(read(unknown))).toMatchObject({ code: "E_FILE_MISSING", status: 404 });
  expect((await failure(openFile(ctx, undefined))).code).toBe("E_FILE_INVALID");
  expect((await failure(storeFile(ctx, "text"))).code).toBe("E_FILE_INVALID");
});

test("no operation names a file that is not stored as it says, and its neighbours commit", async () => {
  const { ctx, store } = await withFiles();
  const file = await store();
  await submitTx(ctx, [op.put(post, { id: "old", cover: file })]);
  const fakes = [{ id: `file_${"0".repeat(32)}` }, { size: 1 }, { type: "image/png" }];
  const note = doc("album", { cover: attachment().optional() });
  const refused = fakes
    .map((change) => ({ ...file, ...change }))
    .flatMap((cover) => [
      op.put(note, { cover }),
      op.put(post, { id: "new", photos: [file, cover] }),
      op.merge(post, "new", { cover }),
      op.update(post, "old", { cover }),
      op.update(post, "old", { photos: op.union(cover) }),
    ]);
  const renamed = op.put(post, { id: "renamed", cover: { ...file, name: "other.txt" } });
  const results = await Promise.allSettled(
    [...refused, renamed].map((one) => submitTx(ctx, [one])),
  );
  expect(results.map(({ reason }) => reason?.code)).toEqual([
    ...refused.map(() => "E_FILE_MISSING"),
    undefined,
  ]);
  expect(await ctx.db.select({ id: post.id }).from(post).orderBy(post.id)).toEqual([
    { id: "old" },
    { id: "renamed" },
  ]);
  expect(await ctx.db.select().from(album)).toEqual([]);
});

test("a file that is stored inside transact commits with it, or is swept", async () => {
  const { ctx, store, read, paths, storedIds, sweepTomorrow } = await withFiles();
  const kept = await transact(ctx, async (tx) => {
    const cover = await store("kept", tx);
    await submitTx(tx, [op.put(post, { id: "a", cover })]);
    return cover;
  });
  expect(paths()).toHaveLength(1);

  let lost;
  const rolledBack = transact(ctx, async (tx) => {
    lost = await store("lost", tx);
    throw new Error("No");
  });
  await failure(rolledBack);
  const naming = submitTx(ctx, [op.put(post, { id: "b", cover: lost })]);
  expect((await failure(naming)).code).toBe("E_FILE_MISSING");
  await ctx.store.database.sweepFiles.all();
  expect(storedIds()).toEqual(idsOf(kept, lost));
  await sweepTomorrow();
  expect(paths()).toHaveLength(1);
  expect(await read(kept)).toBe("kept");
  expect((await failure(store("x", asOf(ctx, new Date())))).code).toBe("E_TX_READ_ONLY");
});

test("a file that breaks its rules, or breaks off, leaves nothing", async () => {
  const { ctx, paths } = await withFiles();
  let sent = 0;
  async function* chunks(count, error) {
    for (sent = 0; sent < count; sent++) yield Buffer.alloc(100_000, "a");
    if (error) throw error;
  }
  const receive = (source, rules) =>
    receiveFile(ctx, { name: "a.png", type: "image/png", chunks: source }, rules);

  const tooLarge = await failure(receive(chunks(1000), { maxBytes: 999_999 }));
  expect(tooLarge).toBeInstanceOf(FileRefusal);
  expect(sent).toBeLessThan(11);
  expect(attachment({ maxBytes: 999_999 }).safeParse(tooLarge.file).success).toBe(false);
  const wrong = await failure(receive(chunks(10), { maxBytes: 1e9, types: ["image/*"] }));
  expect(attachment({ types: ["image/*"] }).safeParse(wrong.file).success).toBe(false);
  const cut = new Error("Cut off");
  expect(await failure(receive(chunks(10, cut)))).toBe(cut);
  expect(paths()).toEqual([]);

  expect((await receive(chunks(10), { maxBytes: 1_000_000 })).size).toBe(1_000_000);
});

test("a file is checked inside an object that borrows its id, and as a default", async () => {
  const gone = { id: `file_${"0".repeat(32)}`, name: "a", type: "text/plain", size: 1 };
  const slide = doc("slide", { item: z.object({ id: z.string(), file: attachment() }) });
  const logo = doc("logo", { file: attachment().default(gone) });
  const { ctx, store } = await withFiles({ slide, logo });
  const file = await store();
  await submitTx(ctx, [op.put(slide, { item: { id: file.id, file } })]);
  for (const one of [op.put(slide, { item: { id: file.id, file: gone } }), op.put(logo, {})]) {
    expect((await failure(submitTx(ctx, [one]))).code).toBe("E_FILE_MISSING");
  }
});

test("a form with no chosen file leaves a stored list alone", async () => {
  const { ctx, store } = await withFiles();
  const photos = [await store()];
  const { docs } = await submitTx(ctx, [
    op.put(post, { id: "a", photos }),
    op.update(post, "a", { photos: keepFiles }),
    op.merge(post, "a", { photos: keepFiles }),
    op.merge(post, "b", { photos: keepFiles }),
    op.update(post, "a", { photos: [] }),
  ]);
  expect(docs.map((one) => one.photos)).toEqual([photos, photos, photos, [], []]);
});

test("a value is public by the field that it was read from", async () => {
  const open = attachment({ public: true });
  const page = doc("page", { logos: z.array(open), contract: attachment() });
  const { ctx, store } = await withFiles({ page });
  const file = await store();
  const { docs } = await submitTx(ctx, [op.put(page, { logos: [file], contract: file })]);
  const rows = [
    docs[0],
    await lookup(ctx, page, docs[0].id),
    ...(await ctx.db.select().from(page)),
  ];
  for (const { logos, contract } of rows) {
    expect([isPublicFile(logos[0]), isPublicFile(contract)]).toEqual([true, false]);
  }
  const mixed = z.object({ a: open, b: attachment() });
  expect(() => doc("page", { mixed })).toThrow("mixes public and private");
});
