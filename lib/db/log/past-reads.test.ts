import { AsyncLocalStorage } from "node:async_hooks";
import { and, desc, eq, inArray, ne, or, sql } from "drizzle-orm";
import { alias } from "drizzle-orm/sqlite-core";
import { expect, test } from "vitest";
import { z } from "zod";
import { onPostgres, project, startDb } from "../db.fixture.ts";
import { asOf, doc, listChanges, lookup, op, pruneHistory, submitTx } from "../index.ts";
import { seededRandom } from "../migrations/histories.fixture.ts";
import { execute } from "../store/sql.ts";

const item = doc("item", { id: z.string(), rank: z.int(), kind: z.int() }, { index: ["rank"] });
const noise = doc("noise", { id: z.string() });
const schema = { item, noise };

const numbersUpTo = (count) =>
  sql.raw(`with recursive n (i) as (select 1 union all select i + 1 from n where i < ${count})`);

/** Lengthens the log with another table's rows, far quicker than writes would. */
async function addNoise(ctx, count, table = "noise", id = "'n' || i") {
  await execute(
    ctx,
    `insert into _bothy_log (${onPostgres ? "" : "seq, "}time, tbl, doc, before, after)
     with recursive n (i) as (select 1 union all select i + 1 from n where i < ${count})
     select ${onPostgres ? "" : "null, "}${Date.now()}, '${table}', ${id}, '{"rank":0}', '{"rank":1}'
     from n`,
  );
}

/** Makes a random history. Returns each transaction, with its changes and the state after it. */
async function randomHistory(ctx, pick) {
  const txs = [];
  let state = new Map();
  let nextRank = 0;
  for (let step = 0; step < 45; step++) {
    if (step % 15 === 14) await addNoise(ctx, 2200);
    const next = new Map(state);
    const touched = new Set();
    const ops = pick(3) === 0 ? [op.put(noise, { id: `first ${step}` })] : [];
    // One transaction is too large to be read whole.
    for (let left = step === 8 ? 1300 : 1 + pick(4); left > 0; left--) {
      const id = pick(2) === 0 ? "busy" : `i${pick(step === 8 ? 40 : 6)}`;
      if (next.has(id) && pick(6) === 0) {
        next.delete(id);
        ops.push(op.delete(item, id));
      } else {
        next.set(id, { id, rank: nextRank++, kind: pick(3) });
        ops.push(op.put(item, next.get(id)));
      }
      touched.add(id);
    }
    const { txId } = await submitTx(ctx, ops);
    const changes = [...touched]
      .map((id) => ({ txId, id, before: state.get(id), after: next.get(id) }))
      .filter(({ before, after }) => before !== after);
    state = next;
    txs.push({ txId, changes, state });
  }
  return txs;
}

function expectedChanges(txs, { where = {}, before = Infinity, limit }) {
  const fits = (version) =>
    version && Object.entries(where).every(([key, value]) => version[key] === value);
  const found = [];
  for (const { txId, changes } of txs.toReversed()) {
    if (txId >= before || found.length >= limit) continue;
    found.push(...changes.filter((change) => fits(change.before) || fits(change.after)));
  }
  return found;
}

const other = alias(item, "other");
const all = (db) => db.select().from(item);

/** Each is a query, and the same in JavaScript on rows that are newest first. */
const queriesFor = (id) => [
  [(db) => all(db), (rows) => rows],
  [(db) => all(db).limit(3), (rows) => rows.slice(0, 3)],
  [
    (db) => db.select({ kind: item.kind }).from(item).limit(3),
    (rows) => rows.slice(0, 3).map(({ kind }) => ({ kind })),
  ],
  [
    (db) => all(db).where(inArray(item.id, [id, "busy", id])),
    (rows) => rows.filter((row) => row.id === id || row.id === "busy"),
  ],
  [
    (db) => all(db).where(or(eq(item.id, id), eq(item.kind, 1))),
    (rows) => rows.filter((row) => row.id === id || row.kind === 1),
  ],
  [
    (db) => all(db).where(and(sql`id = 'busy'`, ne(item.kind, 1))),
    (rows) => rows.filter((row) => row.id === "busy" && row.kind !== 1),
  ],
  [(db) => all(db).where(sql`not id = ${id}`), (rows) => rows.filter((row) => row.id !== id)],
  [
    (db) =>
      db
        .select({ id: item.id })
        .from(item)
        .innerJoin(other, eq(other.kind, item.kind))
        .where(eq(other.id, id)),
    (rows) =>
      rows
        .filter(({ kind }) => kind === rows.find((row) => row.id === id)?.kind)
        .map((row) => ({ id: row.id })),
  ],
  [
    (db) =>
      db.select({ total: sql`(select count(*) from item)` }).from(item).where(eq(item.id, id)),
    (rows) => rows.filter((row) => row.id === id).map(() => ({ total: rows.length })),
  ],
];

test("listChanges and asOf agree with a model of a random history", async () => {
  const pick = seededRandom(1).below;
  const ctx = await startDb(schema);
  const txs = await randomHistory(ctx, pick);

  for (const place of [0, 7, 8, 13, 20, 40, 43, 44]) {
    const { txId, state } = txs[place];
    const then = asOf(ctx, txId);
    const id = `i${pick(6)}`;
    for (const each of [id, "busy"])
      expect(await lookup(then, item, each)).toEqual(state.get(each));
    const rows = [...state.values()].sort((a, b) => b.rank - a.rank);
    for (const [query, model] of queriesFor(id)) {
      expect(await query(then.db).orderBy(desc(item.rank))).toEqual(model(rows));
    }

    for (const where of [{}, { id }, { id: "busy" }, { kind: 1 }, { id: "busy", kind: 2 }]) {
      const limit = [1, 5, 1000][pick(3)];
      const changes =
        pick(2) === 0
          ? await listChanges(then, item, { where, limit })
          : await listChanges(ctx, item, { where, limit, before: txs[place + 1]?.txId });
      expect(changes.map(({ txId, id, before, after }) => ({ txId, id, before, after }))).toEqual(
        expectedChanges(txs, { where, limit, before: txId + 1 }),
      );
    }
  }
  for (const id of [undefined, 7, "a\0b"]) {
    expect(await listChanges(ctx, item, { where: { id } })).toEqual([]);
  }
});

const isInWork = new AsyncLocalStorage();

/** The statements on the log that some work sends, without those of background work. */
async function statementsOf({ store }, work) {
  const { reader, longReader = reader } = store.database.engine;
  const originals = [...new Set([reader, longReader])].map((each) => [each, { ...each }]);
  const sent = [];
  for (const [connection, original] of originals) {
    connection.gathered = undefined;
    for (const method of ["all", "values"]) {
      connection[method] = (text, params, wide) => {
        if (isInWork.getStore()) sent.push({ text, params });
        return original[method](text, params, wide);
      };
    }
  }
  await isInWork.run(true, work);
  for (const [connection, original] of originals) Object.assign(connection, original);
  return sent.filter(({ text }) => /_bothy_log/.test(text));
}

const rowsRead = ({ Plans = [], ...node }) =>
  Plans.reduce((sum, plan) => sum + rowsRead(plan), 0) +
  (node["Actual Rows"] + (node["Rows Removed by Filter"] ?? 0)) * node["Actual Loops"];

/** What shows that a statement went through many rows. SQLite tells only how it finds them. */
async function signsOfScan({ store }, { text, params }) {
  const { reader } = store.database.engine;
  if (onPostgres) {
    const [[[{ Plan }]]] = await reader.values(`explain (analyze, format json) ${text}`, params);
    return rowsRead(Plan) > 2500 ? [text] : [];
  }
  const scans = /^SCAN (l|e|t|main\.item)$|^SEARCH (l|_bothy_log) .*\(tbl=\?|AUTOMATIC/;
  const plan = await reader.values(`explain query plan ${text}`, params);
  return plan.map((line) => line.at(-1)).filter((line) => scans.test(line));
}

test("reads of the past go through neither the log nor the table", async () => {
  const ctx = await startDb(schema);
  const { txId: early } = await submitTx(ctx, [op.put(item, { id: "busy", rank: 0, kind: 0 })]);
  await ctx.db.run(sql`insert into item ${numbersUpTo(3000)} select 'i' || i, i, 0 from n`);
  await addNoise(ctx, 4000, "item", "'busy'");
  const { txId: recent } = await submitTx(ctx, [op.put(noise, { id: "quiet" })]);
  await submitTx(ctx, [op.update(item, "i3000", { kind: 1 })]);

  const reads = () =>
    Promise.all([
      lookup(asOf(ctx, early), item, "busy"),
      all(asOf(ctx, early).db).where(eq(item.id, "busy")),
      all(asOf(ctx, recent).db).orderBy(desc(item.rank)).limit(20),
      listChanges(ctx, item, { where: { id: "i5" } }),
      listChanges(ctx, item, { where: { id: "busy" }, before: early + 1 }),
      listChanges(ctx, noise),
    ]);
  for (const hasStatistics of onPostgres ? [false, true] : [false]) {
    if (hasStatistics) await ctx.db.run(sql`analyze item, _bothy_log`);
    const statements = await statementsOf(ctx, reads);
    expect(statements.length).toBeLessThan(25);
    for (const statement of statements) expect(await signsOfScan(ctx, statement)).toEqual([]);
  }
});

test("the search for a table that was busy long ago is made once, and hides no later change", async () => {
  const { start } = await project();
  const ctx = await start(schema);
  await ctx.db.run(sql`insert into item ${numbersUpTo(300)} select 'i' || i, i, 0 from n`);
  await submitTx(ctx, [op.delete(item, "i1"), op.delete(item, "i2")]);
  await addNoise(ctx, 12_000);
  const newest = async () => (await listChanges(ctx, item, { limit: 1 })).map(({ id }) => id);

  expect(await newest()).toEqual(["i1", "i2"]);
  expect((await statementsOf(ctx, newest)).length).toBeLessThan(8);
  await submitTx(ctx, [op.delete(item, "i3")]);
  await addNoise(ctx, 2100);
  expect(await newest()).toEqual(["i3"]);

  // As another process would, in a migration that gives a table this name.
  await execute(ctx, "update _bothy_log set tbl = 'item' where tbl = 'noise' and doc = 'n5000'");
  await execute(ctx, "insert into _bothy_migrations values ('rename', '', 1)");
  const changes = await listChanges(ctx, item, { limit: 2 });
  expect(changes.map(({ id }) => id)).toEqual(["i3", "n5000"]);
});

test("a read whose moment is pruned before it runs is an error", async () => {
  const ctx = await startDb(schema);
  const { txId } = await submitTx(ctx, [op.put(item, { id: "a", rank: 0, kind: 0 })]);
  await submitTx(ctx, [op.update(item, "a", { rank: 1 })]);
  const { engine } = ctx.store.database;
  const reader = engine.longReader ?? engine.reader;
  engine.longReader = {
    values: (...args) => pruneHistory(ctx, new Date()).then(() => reader.values(...args)),
  };
  await expect(all(asOf(ctx, txId).db)).rejects.toMatchObject({ code: "E_HISTORY_PRUNED" });
});
