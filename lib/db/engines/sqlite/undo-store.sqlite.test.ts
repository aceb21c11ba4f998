import { expect, onTestFinished, test } from "vitest";
import { project } from "../../db.fixture.ts";
import { openSqlite } from "./engine.ts";

const inFile = [[1]];
const inMemory = [[2]];

async function openEngine() {
  const engine = await openSqlite((await project()).url);
  onTestFinished(engine.close);
  return async (options, sql) => {
    const tx = await engine.begin("shared", options);
    try {
      return await tx.values(sql);
    } finally {
      await tx.commit();
    }
  };
}

test("only a transaction of small units keeps its copies of pages in memory", async () => {
  const runIn = await openEngine();
  for (const small of [false, true, true, undefined, true, false]) {
    expect(await runIn({ small }, "pragma temp_store")).toEqual(small ? inMemory : inFile);
  }
});

test("a temporary table outlasts small transactions, which gain again once it has gone", async () => {
  const runIn = await openEngine();
  await runIn({}, "create temp table scratch as select 7");
  expect(await runIn({ small: true }, "select * from scratch")).toEqual([[7]]);
  await runIn({}, "drop table scratch");
  expect(await runIn({ small: true }, "pragma temp_store")).toEqual(inMemory);
});
