import { expect, test } from "vitest";
import { withOrderColumns } from "./order-columns.ts";

test("a limited select gains the columns that it is ordered by", () => {
  const sql = 'with t as (select 1) select a from t order by "t"."b" desc, c, lower(d), 1 limit ?';
  expect(withOrderColumns(sql)).toEqual({
    sql: sql.replace("a from", 'a, "t"."b" as _bothy_order_0, c as _bothy_order_1 from'),
    added: ["_bothy_order_0", "_bothy_order_1"],
  });
});

test.each([
  "select a from t order by b",
  "select distinct a from t order by b limit 1",
  "select a from t group by a order by b limit 1",
  "select a from t union select a from u order by t.a limit 1",
  "select a + 1 as b from t order by b limit 1",
  "select a + 1 'b' from t order by b limit 1",
  "select a + 1 as [b] from t order by b limit 1",
  "select 'x' as a from t order by 'b' limit 1",
])("%s stays as it is", (sql) => {
  expect(withOrderColumns(sql)).toEqual({ sql, added: [] });
});
