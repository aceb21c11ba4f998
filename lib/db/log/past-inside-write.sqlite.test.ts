import { expect, test } from "vitest";
import { z } from "zod";
import { startDb } from "../db.fixture.ts";
import { doc } from "../documents/doc.ts";
import { infoOf } from "../documents/doc-info.ts";
import { commaSeparated } from "../engines/statement.ts";
import { pastInsideWrite } from "./as-of-table.ts";

test("a table as it was before a write is still searched by its indexes", async () => {
  const item = doc("item", {
    text: z.string().default(""),
    count: z.int().default(0),
    weight: z.number().optional(),
    views: z.bigint().optional(),
    isDone: z.boolean().default(false),
    at: z.date(),
    tags: z.set(z.string()),
  });
  const { engine } = (await startDb({ item })).store.database;
  const { sql, params } = commaSeparated(pastInsideWrite(engine, infoOf(item), 0));
  const plan = await engine.reader.all(
    `explain query plan with ${sql}
     select exists (select 1 from item where id = j.value) from json_each('[]') j`,
    params,
  );
  const steps = plan.map(({ detail }) => detail).filter((step) => /^\w+ t\b/.test(step));
  expect(steps).toEqual([expect.stringMatching(/^SEARCH t USING .*\(id=\?\)/)]);
});
