import { eq } from "drizzle-orm";
import { expect, test, vi } from "vitest";
import { startDb } from "../db.fixture.ts";
import { doc, listDocs } from "../index.ts";
import { postFields } from "./search.fixture.ts";

test("a search looks its matches up by id, even beside a condition that has an index", async () => {
  const post = doc("post", postFields, { index: ["body"], search: ["title"] });
  const ctx = await startDb({ post });
  const { reader } = ctx.store.database.engine;
  const values = vi.spyOn(reader, "values");
  await listDocs(ctx, post, { search: "red", where: eq(post.body, "common") });
  const [sql, params] = values.mock.calls.findLast(([text]) => text.includes("_bothy_score"));
  const plan = reader.all(`explain query plan ${sql}`, params).map(({ detail }) => detail);
  expect(plan.filter((line) => / post\b/.test(line))).toEqual([expect.stringMatching(/\(id=\?\)/)]);
});
