import { sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { z } from "zod";
import { onPostgres, startDb } from "../db.fixture.ts";
import { infoOf } from "../documents/doc-info.ts";
import { asOf, doc, op, submitTx } from "../index.ts";
import { idsAskedFor } from "./ids-asked-for.ts";

const team = doc("team", { id: z.string() });
const msg = doc("msg", { id: z.string(), team: z.string() });
const draft = doc("draft", { id: z.string() }, { history: false });

test.each([
  ["select * from msg where id = 'a'", msg, 1],
  ["select team from msg where id = 'a'", team, 0],
  ["select * from only msg", msg, undefined],
  ["select * from only msg where id = 'a'", msg, undefined],
  ["select * from team, only msg", msg, undefined],
  ["select * from unheard_of msg", msg, undefined],
  ["select * from msg, unheard_of where msg.id = 'a'", msg, undefined],
  ["select * from msg team", team, undefined],
  ["select unheard_of('msg') from team", msg, undefined],
])("a table is left out or narrowed only beyond doubt: %s", (text, table, count) => {
  const ids = idsAskedFor({ sql: text, params: [] }, infoOf(table), [team, msg].map(infoOf));
  expect(ids?.length).toBe(count);
});

test.runIf(onPostgres)("asOf sees the past of a table that is read with `only`", async () => {
  const ctx = await startDb({ team, msg, draft });
  const ops = [op.put(team, { id: "t" }), op.put(msg, { id: "a", team: "old" })];
  const { db } = asOf(ctx, (await submitTx(ctx, ops)).txId);
  await submitTx(ctx, [op.update(msg, "a", { team: "new" })]);
  const sources = [
    "only msg",
    "ONLY (msg)",
    "only msg as m where m.id = 'a'",
    "team t join only msg on true",
    "team t, only msg",
  ];
  for (const from of sources) {
    expect(await db.all(sql.raw(`select team from ${from}`)), from).toEqual([{ team: "old" }]);
  }
  await expect(db.all(sql`select * from only draft`)).rejects.toMatchObject({
    code: "E_HISTORY_OFF",
  });
});
