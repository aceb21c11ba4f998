import { expect, test } from "vitest";
import { z } from "zod";
import { msg, startDb, user } from "../db.fixture.ts";
import { asOf, doc, erase, listChanges, newId, op, schemaOf, submitTx } from "../index.ts";

test("a table's changes are listed newest first, deletions included, by filter, page and time", async () => {
  const ctx = await startDb();
  const [ann, bob, id] = [newId(), newId(), newId()];
  const people = [
    op.put(user, { id: ann, email: "a@example.com" }),
    op.put(user, { id: bob, email: "b@example.com" }),
  ];
  const first = await submitTx(ctx, [...people, op.put(msg, { id, userId: ann, text: "one" })]);
  await submitTx(
    ctx,
    Array.from({ length: 1200 }, () => op.put(msg, { userId: bob, text: "noise" })),
  );
  const second = await submitTx({ ...ctx, user: { id: ann } }, [
    op.update(msg, id, { text: "two" }),
  ]);
  await submitTx(ctx, [op.delete(user, ann)]);
  const texts = async (at, options) =>
    (await listChanges(at, msg, options)).map(
      ({ before, after }) => `${before?.text}>${after?.text}`,
    );
  const where = { userId: ann };

  expect(await texts(ctx, { where })).toEqual(["two>undefined", "one>two", "undefined>one"]);
  expect(await listChanges(ctx, msg, { where, limit: 2 })).toMatchObject([
    { id },
    { txId: second.txId, actor: ann },
  ]);
  expect(await texts(ctx, { where, before: second.txId })).toEqual(["undefined>one"]);
  expect(await texts(asOf(ctx, first.txId))).toEqual(["undefined>one"]);
  expect(await texts(ctx, { before: second.txId, limit: 1 })).toHaveLength(1200);
  await expect(listChanges(ctx, msg, { where: { usrId: ann } })).rejects.toThrow(
    'Did you mean "userId"?',
  );
  await erase(ctx, msg, id);
  expect(await texts(ctx, { where: { id } })).toEqual([]);
});

test("a document's schema is closed, and a part of it passes over other keys and the whole's rules", () => {
  const schema = schemaOf(
    doc(
      "stay",
      z.object({ from: z.int(), to: z.int() }).refine(({ from, to }) => from < to),
    ),
  );
  const whole = { id: newId(), from: 1, to: 2 };
  expect([
    schema.safeParse(whole).success,
    schema.safeParse({ ...whole, extra: 1 }).success,
  ]).toEqual([true, false]);
  expect(schema.pick({ from: true }).parse(whole)).toEqual({ from: 1 });
  expect(schema.omit({ id: true }).parse(whole)).toEqual({ from: 1, to: 2 });
});
