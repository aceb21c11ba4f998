import { asc, desc, eq, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { z } from "zod";
import { onPostgres, startDb } from "../db.fixture.ts";
import { doc, listDocs, ref, transact } from "../index.ts";
import { adaptStatement } from "../queries/adapt-statement.ts";
import { readerOf } from "../store/store.ts";
import { withStatements } from "./statements.fixture.ts";

const box = doc("box", { id: z.string() });
const item = doc(
  "item",
  { boxId: ref(box), at: z.date(), done: z.boolean(), due: z.int().optional() },
  { index: ["at", ["done", "id"], ["due", "id"], ["boxId", "due", "id"]] },
);

/** The most rows that any step of a Postgres plan went through. */
const mostRowsIn = (step) =>
  Math.max(
    step["Actual Rows"] + (step["Rows Removed by Filter"] ?? 0),
    ...(step.Plans ?? []).map(mostRowsIn),
  );

test("a page in the middle is found by seeking an index, in both directions", async () => {
  const ctx = await startDb({ box, item });
  await ctx.db.insert(box).values([{ id: "0" }, { id: "1" }]);
  await ctx.db.run(sql`with recursive n(i) as (select 1000 union all select i + 1 from n where i < 2499)
    insert into item (id, "boxId", at, done, due)
    select 'i' || i, '' || (i % 2), i / 3, i % 3 = 0, case when i % 5 > 1 then i % 3 end from n`);

  // Each has the bounds that SQLite's plan must show.
  const inBox = eq(item.boxId, "1");
  const lists = [
    [{ offset: 700 }, /\(id[<>]\?\)/],
    [{ offset: 700, orderBy: desc(item.at) }, /\(at[<>]\?\)/],
    [{ offset: 700, orderBy: [desc(item.at), asc(item.done)] }, /\(at[<>]\?\)/],
    [{ offset: 700, orderBy: asc(item.done) }, /\(\(done,id\)[<>]/],
    [{ offset: 400, orderBy: desc(item.due) }, /\(due,id\)[<>]/],
    [{ offset: 1200, orderBy: desc(item.due) }, /\(due=\? AND id[<>]/],
    [{ offset: 1000, orderBy: asc(item.due) }, /\(due,id\)[<>]/],
    [{ offset: 200, orderBy: desc(item.due), where: inBox }, /boxId=\? AND .*\(due,id\)[<>]/],
    [{ offset: 200, orderBy: asc(item.due), where: inBox }, /boxId=\? AND due=\? AND id[<>]/],
  ];
  await transact(ctx, async (tx) => {
    if (onPostgres) await tx.db.run(sql`analyze item`);
    for (const [{ offset, ...options }, bounds] of lists) {
      const { next, previous } = await listDocs(tx, item, { ...options, offset, limit: 5 });
      for (const cursor of [next, previous]) {
        const { statements } = await withStatements(tx, (reader) =>
          listDocs(reader, item, { ...options, cursor, limit: 5 }),
        );
        expect(statements).toHaveLength(1);
        const { sql: text, params } = adaptStatement(
          tx.store.database,
          statements[0],
          statements[0].sql,
        );
        const explain = onPostgres ? "explain (analyze, format json)" : "explain query plan";
        const plan = await readerOf(tx.store).values(`${explain} ${text}`, params);
        if (onPostgres) expect(mostRowsIn(plan[0][0][0].Plan), text).toBeLessThan(15);
        else {
          expect(String(plan), text).toMatch(bounds);
          expect(String(plan), text).not.toMatch(/SCAN item|B-TREE FOR ORDER BY/);
        }
      }
    }
  });
});
