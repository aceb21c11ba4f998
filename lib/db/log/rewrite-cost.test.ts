import { expect, test } from "vitest";
import { z } from "zod";
import { onPostgres, startDb } from "../db.fixture.ts";
import { doc } from "../index.ts";
import {
  convertInLog,
  convertInLogLikeTable,
  fillInLog,
  fillInLogFromTable,
  renameFieldInLog,
  renameTableInLog,
} from "./rewrite.ts";

const note = doc("note", { id: z.string(), text: z.string() });

const rewrites = {
  "a fill": (tx) => fillInLog(tx, "note", "pinned", "false"),
  "a fill from the table": (tx) => fillInLogFromTable(tx, "note", "text"),
  "a conversion": (tx) => convertInLog(tx, "note", "text", String),
  "an edited cast": (tx) => convertInLogLikeTable(tx, "note", "text", String),
  "a field's rename": (tx) => renameFieldInLog(tx, "note", "text", "body"),
  "a table's rename": (tx) => renameTableInLog(tx, "note", "memo"),
};

/** Runs `work` in a transaction on a log of `count` notes, and then undoes it. */
async function withNotes(count, text, work) {
  const ctx = await startDb({ note });
  const tx = await ctx.store.database.engine.begin("schema");
  try {
    await tx.run(
      `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count})
       insert into note select cast(i as text), cast(? as text) from n`,
      [text],
    );
    await tx.flush();
    await work(tx);
  } finally {
    await tx.rollback();
  }
}

/** The same transaction, which shows `look` each statement first. */
function watched(tx, look) {
  const watching = (run) => async (sql, params, wide) => {
    await look(sql, params);
    return run(sql, params, wide);
  };
  return { ...tx, values: watching(tx.values), run: watching(tx.run) };
}

test.each(Object.keys(rewrites))("%s reads each stretch of the log alone", async (name) => {
  const count = 6000;
  await withNotes(count, "x", async (tx) => {
    if (onPostgres) {
      const rowsRead = async () => {
        const [[rows]] = await tx.values(`select seq_tup_read + idx_tup_fetch
          from pg_stat_xact_user_tables where relid = '_bothy_log'::regclass`);
        return rows;
      };
      const before = await rowsRead();
      await rewrites[name](tx);
      // A few passes: to find the stretches, to read them and to change them.
      expect((await rowsRead()) - before).toBeLessThan(count * 6);
      return;
    }
    const scans = [];
    async function noteScan(sql, params) {
      const plan = (await tx.values(`explain query plan ${sql}`, params)).map((row) => row.at(-1));
      const isUnbounded = (line) => /^(SCAN|SEARCH) _bothy_log(?!.*rowid[=>])/.test(line);
      const sorts = plan.some((line) => line.includes("TEMP B-TREE"));
      if (sorts || (plan.some(isUnbounded) && !/limit [^)]*\)?$/.test(sql))) scans.push(sql);
    }
    await rewrites[name](watched(tx, noteScan));
    expect(scans).toEqual([]);
  });
});

test("large documents are rewritten a few at a time", async () => {
  const megabyte = 1024 * 1024;
  await withNotes(16, "x".repeat(megabyte), async (tx) => {
    const sizes = [];
    const noteSize = (_sql, params = []) => sizes.push(params.join("").length / megabyte);
    await rewrites["a conversion"](watched(tx, noteSize));
    expect(Math.max(...sizes)).toBeLessThan(6);
    expect(sizes.reduce((sum, size) => sum + size)).toBeGreaterThan(16);
  });
});

test("a rewrite passes over the log from before its table's first change", async () => {
  await withNotes(3000, "x", async (tx) => {
    await tx.run(
      "update _bothy_log set tbl = 'other' where seq < (select max(seq) from _bothy_log)",
    );
    const stretches = [];
    const noteStretch = (sql) => sql.includes("limit (select") && stretches.push(sql);
    await rewrites["a fill"](watched(tx, noteStretch));
    expect(stretches.filter((sql) => sql.includes('from "_bothy_log"'))).toHaveLength(2);
    expect(await tx.values("select tbl from _bothy_log where after like '%pinned%'")).toEqual([
      ["note"],
    ]);
  });
});
