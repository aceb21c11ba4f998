import { existsSync, readFileSync } from "node:fs";
import { sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { project } from "../db.fixture.ts";
import { erase } from "../index.ts";
import { found, indexNames, post, putTitles } from "./search.fixture.ts";

test("no word of any version of an erased document is left in the file", async () => {
  const { url, start } = await project();
  const ctx = await start({ post });
  // FTS5 stores a token as what differs from the one before it, so this looks for their ends.
  const secrets = ["firstsecret", "secondsecret"];
  const left = () => {
    const files = [url, `${url}-wal`].filter(existsSync).map((path) => readFileSync(path));
    return secrets.filter((secret) => Buffer.concat(files).includes(secret.slice(3)));
  };
  for (const secret of secrets) {
    await putTitles(ctx, { a: `shared ${secret.toUpperCase()}`, [secret.length]: "shared" });
    expect(await found(ctx, secret)).toEqual(["a"]);
  }
  expect(left()).toEqual(secrets);
  await erase(ctx, post, "a");
  expect(left()).toEqual([]);

  expect(await found(ctx, "shared")).toEqual(["11", "12"]);
  const [name] = await indexNames(ctx);
  await ctx.db.run(sql.raw(`insert into ${name}_fts (${name}_fts) values ('integrity-check')`));
});
