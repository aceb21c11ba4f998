import { existsSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { project } from "../db.fixture.ts";
import { backupSqlite } from "../engines/sqlite/backup.ts";
import { erase } from "../index.ts";
import { found, indexPosts, post, putTitles } from "./search.fixture.ts";

test("no word of any version of an erased document is left in the file", async () => {
  const { url, root, start } = await project();
  const ctx = await start({ post });
  // FTS5 stores a token as what differs from the one before it, so this looks for their ends.
  const secrets = ["firstsecret", "secondsecret"];
  const left = () => {
    const files = [url, `${url}-wal`].filter(existsSync).map((path) => readFileSync(path));
    return secrets.filter((secret) => Buffer.concat(files).includes(secret.slice(3)));
  };
  for (const secret of secrets) {
    await putTitles(ctx, { a: `shared ${secret.toUpperCase()}`, [secret.length]: "shared" });
    await indexPosts(ctx);
    expect(await found(ctx, secret)).toEqual(["a"]);
  }
  expect(left()).toEqual(secrets);
  await erase(ctx, post, "a");
  expect(left()).toEqual([]);

  expect(await found(ctx, "shared")).toEqual(["11", "12"]);
  // A backup checks the whole of FTS5's index.
  backupSqlite(url, `${root}/copy.db`);
  const restored = await start({ post }, { DATABASE_URL: `${root}/copy.db` });
  expect(await found(restored, "shared")).toEqual(["11", "12"]);
});
