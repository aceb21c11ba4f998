import { expect, test } from "vitest";
import { failure, startDb, user } from "../../db.fixture.ts";
import { op, submitTx } from "../../index.ts";

test("a lone write that cannot be logged is not kept, and those that share its commit are", async () => {
  const ctx = await startDb();
  const put = (by, email) => submitTx(by, [op.put(user, { email })]);
  await Promise.all([
    put(ctx, "a@example.com"),
    failure(put({ ...ctx, user: { id: Symbol("no id") } }, "b@example.com")),
    failure(put(ctx, "a@example.com")),
    put(ctx, "c@example.com"),
  ]);
  const stored = await ctx.db.select().from(user).orderBy(user.email);
  expect(stored.map(({ email }) => email)).toEqual(["a@example.com", "c@example.com"]);
});
