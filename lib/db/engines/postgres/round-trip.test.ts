import pg from "pg";
import { describe, expect, onTestFinished, test } from "vitest";
import { onPostgres } from "../../db.fixture.ts";
import { roundTrip } from "./round-trip.ts";

async function connect() {
  const client = new pg.Client({ connectionString: process.env.DATABASE_URL });
  await client.connect();
  onTestFinished(() => client.end());
  await client.query("create temporary table t (n int primary key)");
  return client;
}

const insert = (n) => ({ text: "insert into t values ($1)", values: [n] });

describe.runIf(onPostgres)("a round trip", () => {
  test("gives each statement the answer that pg gives it alone", async () => {
    const [client, judge] = [await connect(), await connect()];
    const queries = [
      ...[1, 2, 3, 4, 5].map(insert),
      { text: "select n, n > 2 as big, null as n2, 1 as __proto__ from t order by n" },
      { text: "select $1::text[], $2::json", values: [["a", '"'], { a: 1 }], rowMode: "array" },
      { text: "" },
      { text: "update t set n = n + 10 where n > 3 returning n" },
      { text: "select n from t where false" },
      { text: "analyze t" },
    ];
    const { results, error } = await roundTrip(client, queries);
    expect(error).toBeUndefined();
    for (const [index, query] of queries.entries()) {
      const { rows, fields, rowCount } = await judge.query(query);
      const named = fields.map(({ name, dataTypeID }) => ({ name, dataTypeID }));
      expect(results[index]).toMatchObject({ fields: named, rowCount });
      expect(results[index].rows).toEqual(rows);
    }
    expect((await client.query("select from pg_prepared_statements")).rowCount).toBe(0);
  });

  test("stops at a failure, keeps nothing, and leaves the connection usable", async () => {
    const client = await connect();
    const failed = await roundTrip(client, [1, 2, 3, 4, 2, 5].map(insert));
    expect(failed).toMatchObject({ results: { length: 4 }, error: { code: "23505" } });
    const copy = await roundTrip(client, [{ text: "copy t from stdin" }]);
    expect(copy.error.message).toContain("nothing to read");

    const count = { text: "select count(*)::int as n from t" };
    const { results } = await roundTrip(client, [count, count, count, count]);
    expect(results[3].rows).toEqual([{ n: 0 }]);
  });
});
