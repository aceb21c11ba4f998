import { expect, test } from "vitest";
import { asRoot, task } from "../developer.ts";

const psql = (sql: string): Promise<string> =>
  asRoot(`cd /; runuser -u app -- psql --no-align --tuples-only -c "${sql}"`);

test("after the move to Postgres, off-site copies go on, are checked and can be restored", async () => {
  const before = await psql("select count(*) from hit");
  expect(await task("backup", "--offsite", "--check")).toContain("It is sound");
  await psql("delete from hit");
  expect(await task("restore", "--at", "latest")).toMatch(/To undo it: .*replaced-\S+\.dump/);
  expect(await psql("select count(*) from hit")).toBe(before);
});
