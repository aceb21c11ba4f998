import { expect, test } from "vitest";
import { startDb } from "../db.fixture.ts";
import { pruneMessages } from "./bus.ts";
import { placeCanary } from "./canary.ts";
import { execute, query, write } from "./sql.ts";

test.each([
  ["many", 2000, 1],
  ["large", 10, 600_000],
])("%s messages are pruned in slices, but not the canary or the recent", async (_, count, size) => {
  const ctx = await startDb({});
  await write(ctx, (writer) => placeCanary(writer, "note"));
  await execute(
    ctx,
    `insert into _bothy_messages (id, time, channel, payload)
     with recursive n (i) as (select 1 union all select i + 1 from n where i < ${count})
     select i, case i when 3 then 100 else 1 end, 'test', cast(? as text) from n`,
    ["x".repeat(size)],
  );
  const { engine } = ctx.store.database;
  const { begin } = engine;
  let commits = 0;
  engine.begin = (...args) => {
    commits++;
    return begin(...args);
  };

  await pruneMessages(ctx, 100);
  expect(commits).toBeGreaterThan(3);
  const kept = await query(ctx, "select id from _bothy_messages order by id");
  expect(kept.map(({ id }) => id)).toEqual([-1, 0, 3, count]);
});
