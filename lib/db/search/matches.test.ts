import { eq, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { z } from "zod";
import { failure, startDb } from "../db.fixture.ts";
import { asOf, doc, op, submitTx, transact } from "../index.ts";
import { matchesOf } from "./matches.ts";
import { found, indexPosts, post, putTitles, scored } from "./search.fixture.ts";

test("any input is plain words, of which all must match and the last may be a prefix", async () => {
  const ctx = await startDb({ post });
  const long = "x".repeat(5000);
  await putTitles(ctx, {
    summer: "Un Été chaud",
    syntax: "don't use well-known a.b AND NEAR(x) or not",
    tokyo: "東京都の天気は晴れです",
    school: "がっこう",
    thai: "ฉันชอบกินข้าวผัด",
    seoul: "서울에서 만나요",
    party: "party 🎉",
    long: `${long}a`,
  });
  await indexPosts(ctx);
  const expected: [string, string?][] = [
    ...["ete", "ÉTÉ ch", "chaud, un", "\0été\ud800"].map((text) => [text, "summer"]),
    ...["don't", "well-known", "a.b", "AND", "NEAR(", '"use', "NOT -or*", "use:a & !b"].map(
      (text) => [text, "syntax"],
    ),
    ...["東京", "京都", "京", "す", "気は晴", "天気 東京", "東京天気"].map((text) => [
      text,
      "tokyo",
    ]),
    ["ข้าว", "thai"],
    ["서울", "seoul"],
    ["🎉", "party"],
    [long, "long"],
    [`${long}a ${long}`, "long"],
    ["été ".repeat(20_000), "summer"],
    ...["et chaud", "haud", "ete OR party", "かっこう", "東京 大阪", `${long}b`].map((text) => [
      text,
    ]),
    ...["!!!", '"', "*", "'", "\\", "\0", "\ud800", "\u0301", "%", "?"].map((text) => [text]),
    [`${Array.from({ length: 20_000 }, (_, n) => `w${n}`).join(" ")} été`],
  ];
  for (const [text, id] of expected) {
    expect(await found(ctx, text), text.slice(0, 30)).toEqual(id ? [id] : []);
  }
  for (const blank of [undefined, null, "", " \n\u3000"]) {
    expect(await matchesOf(ctx.store, post, blank)).toBeUndefined();
  }
});

test("an earlier field ranks first, then a whole word, then more occurrences", async () => {
  const ctx = await startDb({ post });
  const bestFirst = [
    { title: "cat cat" },
    { title: "cat" },
    { title: "cats ".repeat(50) },
    { title: "cats" },
    { body: "cat ".repeat(50), tags: ["cat", "cat"] },
    { body: "cat" },
    { tags: ["dog", "Cat"] },
  ].map((fields, place) => ({ id: String(9 - place), title: "", ...fields }));
  await submitTx(
    ctx,
    bestFirst.map((row) => op.put(post, row)),
  );
  const before = await scored(ctx, "cat");
  expect(before.map(({ id }) => id)).toEqual(bestFirst.map(({ id }) => id));

  // Other rows have no say in a score.
  await putTitles(ctx, { a: "cat", b: "cat", c: "dog" });
  expect(await scored(ctx, "cat", post, sql`${post.id} < 'a'`)).toEqual(before);

  await putTitles(ctx, { apart: "東京の天気", together: "東京天気" });
  expect(await found(ctx, "東京天気")).toEqual(["together", "apart"]);
});

test("a document with more words than a tsvector holds is searched to its end", async () => {
  const ctx = await startDb({ post });
  const words = Array.from({ length: 36_000 }, (_, n) => `${n}`.padEnd(30, "w"));
  await putTitles(ctx, { big: `${words.join(" ")} omega`, small: "omega alpha" });
  await indexPosts(ctx);
  expect(await found(ctx, `${words[0]} ${words.at(-1)} omeg`)).toEqual(["big"]);
  expect(await found(ctx, "alpha")).toEqual(["small"]);
});

test("the conditions beside a search mean the same on both engines", async () => {
  const ctx = await startDb({ post });
  await putTitles(ctx, { a: "cat", b: "cat nap" });
  expect(await found(ctx, "cat", post, sql`length(${post.title}) < ${3.5}`)).toEqual(["a"]);
  expect(await found(ctx, "cat", post, sql`id = 'b'`)).toEqual(["b"]);
});

test("sets and lists are searched by their items, whatever plain SQL has stored", async () => {
  const tagged = doc(
    "tagged",
    { id: z.string(), tags: z.set(z.string()).nullable(), kind: z.enum(["news", "joke"]) },
    { search: ["tags", "kind"] },
  );
  const ctx = await startDb({ tagged });
  await submitTx(ctx, [
    op.put(tagged, { id: "__proto__", tags: new Set(["one\ntwo", "東", "京"]), kind: "news" }),
    op.put(tagged, { id: "", tags: null, kind: "joke" }),
  ]);
  const check = async (on) => {
    expect(await found(on, "two news", tagged)).toEqual(["__proto__"]);
    expect(await found(on, "東京", tagged)).toEqual([]);
    expect(await found(on, "null", tagged)).toEqual([]);
  };
  await transact(ctx, check);
  await check(ctx);
  await ctx.db.update(tagged).set({ tags: sql`'not json'` }).where(eq(tagged.id, ""));
  expect(await found(ctx, "json joke", tagged)).toEqual([""]);
});

test("what cannot be searched says why", async () => {
  const plain = doc("plain", { title: z.string() });
  const ctx = await startDb({ post, plain });
  for (const [search, message] of [
    [() => found(ctx, "a", plain), "plain has no fields to search"],
    [() => found(asOf(ctx, new Date()), "a"), "asOf cannot search post"],
    [() => found(ctx, ["a"]), "takes a string, and was given a list"],
  ]) {
    const error = await failure(search());
    expect([error.code, error.message]).toEqual([
      "E_SEARCH_INVALID",
      expect.stringContaining(message),
    ]);
  }
  const fields = { title: z.string(), n: z.int(), ns: z.array(z.int()), o: z.object({}) };
  for (const [search, message] of [
    [["titel"], 'which is not a field. Did you mean "title"?'],
    [["title", "title"], "twice"],
    ["title", "search must list fields"],
    ...["n", "ns", "o"].map((name) => [[name], `"${name}", which is not text`]),
  ]) {
    expect(() => doc("bad", fields, { search })).toThrow(message);
  }
});
