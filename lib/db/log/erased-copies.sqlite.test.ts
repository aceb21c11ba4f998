import { existsSync, readFileSync } from "node:fs";
import Sqlite from "better-sqlite3";
import { sql } from "drizzle-orm";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { stopSystem } from "../../system/lifecycle.ts";
import { project } from "../db.fixture.ts";
import { doc, erase, op, submitTx, transact } from "../index.ts";
import { sweep } from "./retention.ts";

const person = doc("person", { id: z.string(), name: z.string() }, { unique: ["name"] });
const secret = "Forget-me";

async function startWithSecret() {
  const { url, start } = await project();
  const ctx = await start({ person });
  // The second put leaves a note for the log's triggers.
  const put = op.put(person, { id: "a", name: secret });
  await submitTx(ctx, [put, put]);
  const bytes = () =>
    Buffer.concat([url, `${url}-wal`].filter(existsSync).map((path) => readFileSync(path)));
  const other = new Sqlite(url, { readonly: true });
  onTestFinished(() => other.close());
  const holds = () => bytes().includes(secret);
  expect(holds()).toBe(true);
  return { ctx, start, other, holds };
}

test("an erasure inside transact has left no copy when that resolves", async () => {
  const { ctx, holds } = await startWithSecret();
  await transact(ctx, (tx) => transact(tx, (inner) => erase(inner, person, "a")));
  expect(holds()).toBe(false);
  expect(await ctx.db.all(sql`select 1 from _bothy_meta where name = 'erasure'`)).toEqual([]);
});

test("beside a reader, the copies go once it has finished", async () => {
  const { ctx, other, holds } = await startWithSecret();
  other.exec("begin; select * from person");
  await erase(ctx, person, "a");
  expect(holds()).toBe(true);
  other.exec("commit");
  await expect.poll(holds, { timeout: 10_000 }).toBe(false);
});

test.each(["starts", "sweeps"])(
  "if the eraser has stopped, a process that %s drops them",
  async (how) => {
    const { ctx, start, other, holds } = await startWithSecret();
    const running = await start({ person });
    other.exec("begin; select * from person");
    await erase(ctx, person, "a");
    await stopSystem(ctx);
    other.exec("commit");
    await (how === "starts" ? start({ person }) : sweep(running));
    expect(holds()).toBe(false);
  },
);
