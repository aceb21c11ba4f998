import { expect, test } from "vitest";
import { z } from "zod";
import { stopSystem } from "../../system/lifecycle.ts";
import { failure, msg, project, startDb, user } from "../db.fixture.ts";
import { doc, lookup, op, ref, submitTx } from "../index.ts";
import { readLog } from "../log/log.ts";
import { writeJob } from "./op.ts";

const email = "a@example.com";
const someId = "0193a6c0-0000-7000-8000-000000000000";

test("later operations see earlier ones, and docs has an entry for each", async () => {
  const ctx = await startDb();
  const { docs } = await submitTx(ctx, [
    op.merge(user, { email }, { id: someId, joinedAt: op.orElse(op.now), foo: "x" }),
    op.update(user, someId, { tags: op.union("a", "b"), credits: op.add(70), foo: op.dissoc }),
    op.merge(
      user,
      { email },
      { id: crypto.randomUUID(), tags: op.difference("a"), credits: op.add(-50) },
    ),
    op.match(user, someId, { foo: undefined, tags: new Set(["b"]) }),
    op.put(user, { id: someId, email, joinedAt: op.now }),
    op.delete(user, someId),
    op.match(user, someId, null),
  ]);
  const { joinedAt } = docs[0];
  expect(docs.slice(3)).toStrictEqual([
    { id: someId, email, joinedAt, tags: new Set(["b"]), credits: 20 },
    { id: someId, email, joinedAt, credits: 0 },
    undefined,
    undefined,
  ]);
});

test.each([
  [
    op.update(user, someId, { emial: "x" }),
    "E_TX_INVALID",
    '"emial" is not a field of user. Did you mean "email"?',
  ],
  [
    op.update(user, someId, { credits: op.add(-1) }),
    "E_TX_INVALID",
    /op.update\(user, "0193.*"credits" is -1.*>=0/,
  ],
  [op.update(user, someId, { foo: op.add(1) }), "E_TX_INVALID", "op.add needs a numeric field"],
  [op.update(user, someId, { email: op.dissoc }), "E_TX_INVALID", '"email" is missing'],
  [op.update(user, someId, { foo: "a\0" }), "E_TX_INVALID", "NUL"],
  [op.update(user, someId, { id: crypto.randomUUID() }), "E_TX_INVALID", "An id cannot change"],
  [op.update(user, "other", {}), "E_TX_MISSING", "there is no such user"],
  [op.merge(user, undefined, { email: "b@example.com" }), "E_TX_INVALID", '"id" is missing'],
  [op.merge(user, { foo: "x" }, {}), "E_DOC_KEY", "{ foo } is not a unique key of user"],
  [op.match(user, someId, { credits: 1 }), "E_TX_MATCH", 'expected "credits" to be 1, but it is 0'],
  [op.match(user, { email }, null), "E_TX_MATCH", "but there is one"],
  [op.put(user, { email }), "E_TX_UNIQUE", 'another user has { email: "a@example.com" }'],
  [
    op.put(msg, { userId: crypto.randomUUID(), text: "x" }),
    "E_TX_REF",
    /userId.*refers to a user that does not/,
  ],
  [op.put(doc("stray", {}), {}), "E_DOC_UNKNOWN", "Export it from src/schema.ts"],
  [false, "E_TX_INVALID", "ops[1] is not an operation"],
])("a bad operation writes nothing and says why (%#)", async (bad, code, message) => {
  const ctx = await startDb();
  const error = await failure(submitTx(ctx, [op.put(user, { id: someId, email }), bad]));
  expect(error).toMatchObject({ code });
  expect(error.message).toMatch(message);
  expect(await ctx.db.$count(user)).toBe(0);
  expect(await readLog(ctx, 0)).toEqual([]);
});

test("a secret value stays out of errors", async () => {
  const key = doc(
    "key",
    { token: z.string().min(9).meta({ secret: true }) },
    { unique: ["token"] },
  );
  const ctx = await startDb({ key });
  const put = (token) => op.put(key, { token });
  for (const ops of [[put("hunter2")], [put("hunter2hunter2"), put("hunter2hunter2")]]) {
    expect((await failure(submitTx(ctx, ops))).message).not.toContain("hunter2");
  }
});

test("a key is normalised as its field is, and one that cannot exist finds nothing", async () => {
  const person = doc("person", { email: z.string().trim().toLowerCase() }, { unique: ["email"] });
  const ctx = await startDb({ person });
  await submitTx(ctx, [op.merge(person, { email }), op.merge(person, { email: " A@Example.com" })]);
  expect(await ctx.db.$count(person)).toBe(1);
  for (const key of ["a\0", undefined, 7, { email: undefined }])
    expect(await lookup(ctx, person, key)).toBeUndefined();
});

test("transactions share a commit, and one that fails leaves its neighbours alone", async () => {
  const ctx = await startDb();
  const results = await Promise.allSettled(
    ["a", "a", "b", "!", "c"].map((name) =>
      submitTx({ ...ctx, user: { id: `${name}'` } }, [
        op.put(user, { email: `${name}@example.com` }),
      ]),
    ),
  );
  expect(results.map((result) => result.reason?.code)).toEqual([
    undefined,
    "E_TX_UNIQUE",
    undefined,
    "E_TX_INVALID",
    undefined,
  ]);
  const log = await readLog(ctx, 0);
  expect(log.map((tx) => tx.id)).toEqual(results.flatMap((result) => result.value?.txId ?? []));
  expect(log.map((tx) => tx.actor)).toEqual(["a'", "b'", "c'"]);
  expect(await ctx.metrics.registry.metrics()).toContain("bothy_commit_seconds_count 1\n");
});

test("a transaction that changes nothing adds nothing to the log", async () => {
  const ctx = await startDb();
  const { txId } = await submitTx(ctx, [op.put(user, { id: someId, email })]);
  expect((await submitTx(ctx, [op.update(user, someId, { email })])).txId).toBe(txId);
  expect((await submitTx(ctx, [])).txId).toBe(txId);
});

test("concurrent merges from two systems make one document and lose no update", async () => {
  const { start } = await project();
  const systems = await Promise.all([start(), start()]);
  const bump = async (ctx) => {
    for (let round = 0; round < 5; round++)
      await submitTx(ctx, [op.merge(user, { email }, { credits: op.add(1) })]);
  };
  await Promise.all(systems.flatMap((ctx) => Array.from({ length: 10 }, () => bump(ctx))));
  expect(await systems[0].db.select({ credits: user.credits }).from(user)).toEqual([
    { credits: 100 },
  ]);
});

test("thousands of operations make one transaction, with ids in order", async () => {
  const ctx = await startDb();
  const ops = Array.from({ length: 5000 }, (_, n) => op.put(user, { email: `u${n}@example.com` }));
  const ids = (await submitTx(ctx, ops)).docs.map(({ id }) => id);
  expect(ids.toSorted()).toEqual(ids);
  expect((await readLog(ctx, 0)).map((tx) => tx.changes.length)).toEqual([5000]);
});

test("a job is enqueued with its transaction or not at all", async () => {
  const ctx = await startDb();
  const queue = {
    name: "q",
    [writeJob]: (writer, name) => writer.run("insert into _bothy_positions values (?, 0)", [name]),
  };
  await submitTx(ctx, [op.enqueue(queue, "kept")]);
  await failure(submitTx(ctx, [op.enqueue(queue, "lost"), op.update(user, someId, {})]));
  expect(await ctx.db.values("select name from _bothy_positions")).toEqual([["kept"]]);
});

test("stopping finishes the writes that are waiting, and refuses later ones", async () => {
  const { start } = await project();
  const ctx = await start();
  await Promise.all([submitTx(ctx, [op.put(user, { email })]), stopSystem(ctx)]);
  expect((await failure(submitTx(ctx, []))).code).toBe("E_DB_CLOSED");
  expect(await lookup(await start(), user, { email })).toMatchObject({ email });
});

test("a nullable field with no value is null, unless it has a default", async () => {
  const note = doc("note", {
    id: z.string(),
    plain: z.string().nullable(),
    either: z.int().nullish(),
    inUnion: z.union([z.date(), z.null()]),
    about: ref(() => note).nullable(),
    preset: z.string().nullable().default("preset"),
  });
  const ctx = await startDb({ note });
  const nulls = { plain: null, either: null, inUnion: null, about: null, preset: "preset" };
  const { docs } = await submitTx(ctx, [
    op.put(note, { id: "full", plain: "x", either: 1, inUnion: new Date(), preset: null }),
    op.put(note, { id: "full", plain: undefined }),
    op.merge(note, "merged", {}),
    op.put(note, { id: "cleared", plain: "x" }),
    op.update(note, "cleared", { plain: op.dissoc }),
  ]);
  const expected = ["full", "merged", "cleared"].map((id) => ({ id, ...nulls }));
  expect([docs[1], docs[2], docs[4]]).toStrictEqual(expected);
  for (const each of expected) expect(await lookup(ctx, note, each.id)).toStrictEqual(each);
});
