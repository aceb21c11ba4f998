import { sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { startDb } from "../db.fixture.ts";
import { transact } from "../writes/transact.ts";
import { found, post, putTitles } from "./search.fixture.ts";

test("finds words", async () => {
  const ctx = await startDb({ post });
  await putTitles(ctx, { a: "Un Été chaud", b: "東京都に住んでいます", c: "eternal" });
  expect(await found(ctx, "ete")).toEqual(["a", "c"]);
  expect(await found(ctx, "東京")).toEqual(["b"]);
  expect(await found(ctx, "!!")).toEqual([]);
  expect(await found(ctx, "ete", post, sql`length(${post.title}) < ${7.5}`)).toEqual(["c"]);
  await transact(ctx, async (tx) => {
    await putTitles(tx, { a: "hiver", d: "été" });
    expect(await found(tx, "ete")).toEqual(["d", "c"]);
    expect(await found(ctx, "ete")).toEqual(["a", "c"]);
  });
  expect(await found(ctx, "ete")).toEqual(["d", "c"]);
});
