import Sqlite from "better-sqlite3";
import { sql } from "drizzle-orm";
import * as fc from "fast-check";
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { failure, onPostgres, project, startDb } from "../db.fixture.ts";
import { asOf, doc, history, op, ref, submitTx, transact } from "../index.ts";
import { newestTxId, readLog } from "./log.ts";

// Random SQL of every form runs against the tables. The judge is the tables themselves: whatever a
// statement did to them, the log and the past must say the same, value for value and type for type.

const item = doc(
  "item",
  {
    id: z.string(),
    sku: z.string(),
    label: z.string().optional(),
    slot: z.int().optional(),
    up: ref(() => item, { onDelete: "set null" }).optional(),
    weight: z.number().optional(),
    big: z.bigint().optional(),
    sold: z.boolean().optional(),
    at: z.date().optional(),
    extra: z.json().optional(),
    tags: z.set(z.string()).optional(),
  },
  { unique: ["sku", ["up", "slot"]] },
);
const part = doc("part", { id: z.string(), itemId: ref(item, { onDelete: "cascade" }) });
const schema = { item, part };

const onEngine = (sqlite, postgres) => (onPostgres ? postgres : sqlite);
const quoted = (...texts) => fc.constantFrom(...texts.map((text) => `'${text}'`));
const id = quoted("a", "b", "c", "d", "5");
const sku = quoted("p", "q", "r", "s", "t", "u");
const expressions = {
  sku: ["'p'", "'q'", "sku || ''"],
  label: ["null", "'x'", "'X'", "'5'", `'"é😀\\'`, "'null'", "cast(7 as text)"].concat(
    onEngine(["json_array(1)", "json_quote('y')", "5.0", "'a' || char(0) || 'b'", "jsonb(1)"], []),
  ),
  slot: ["null", "1", "2", "'2'", "1.5", "slot + 1"].concat(onEngine(["'abc'", "json('[1]')"], [])),
  up: ["null", "'a'", "'b'", "id"],
  weight: ["null", "5", "0.1", "weight / 3", "0", "-weight", "1e300", "5e-324"].concat(
    onEngine(["9e999", "'heavy'"], ["'Infinity'", "'NaN'"]),
  ),
  big: ["null", "1", "9007199254740993", "'123456789012345678901234567890'"].concat(
    onEngine(["json('4')", "1e30"], ["18014398509481986 / 2.0"]),
  ),
  sold: ["null", "true", "false", "not sold"].concat(onEngine(["2", "0.5"], [])),
  at: ["null", "1700000000000", "at + 1"],
  extra: ["null", `'{ "a": [1, 2.50] }'`, `'"5"'`, "'5'"].concat(
    onEngine(
      ["json_array('5')", "json_set('{}', '$.a', 1)", "json_quote('5')", "json('true')"],
      ["json_build_array('5')", "jsonb_set('{}', '{a}', '1')"],
    ),
  ),
  tags: ["null", `'["x"]'`, onEngine("json_array('5')", "json_build_array('5')")],
};
const assignment = fc.oneof(
  ...Object.entries(expressions).map(([name, all]) =>
    fc.constantFrom(...all).map((value) => `${name} = ${value}`),
  ),
);
const where = fc.oneof(
  id.map((each) => `item.id = ${each}`),
  fc.constantFrom("true", "item.slot is null", "item.sku < 'r'"),
);
const row = fc
  .tuple(id, sku, fc.constantFrom("null", "'x'", "'X'"), fc.constantFrom("null", "1"))
  .chain((values) => fc.constantFrom("null", "'a'").map((up) => `(${[...values, up]})`));
const rows = fc.array(row, { minLength: 1, maxLength: 2 }).map(String);
const into = "into item (id, sku, label, slot, up)";
const policy = fc.constantFrom("replace", "replace", "ignore", "fail", "abort", "rollback");

/** A template in which each arbitrary stands for one of its values. */
const form = (texts, ...parts) =>
  fc
    .tuple(...parts.map((each) => (typeof each === "string" ? fc.constant(each) : each)))
    .map((values) => String.raw({ raw: texts }, ...values));

const forms = [
  form`insert ${into} values ${rows}`,
  form`insert ${into} values ${rows} on conflict do nothing`,
  form`insert ${into} values ${row} on conflict (id) do update set sku = excluded.sku returning id`,
  form`insert ${into} values ${row} on conflict (sku) do update set label = excluded.label`,
  form`insert into part select id || '!', id from item where ${where} on conflict do nothing`,
  form`update item set ${assignment} where ${where}`,
  form`update item set ${assignment} returning sku`,
  form`update item set ${assignment} where ${where}`,
  form`update item set (sku, label) = (select ${sku}, 'both') where ${where}`,
  form`update item set label = p.id from part p where p."itemId" = item.id and ${where}`,
  form`update item set id = ${id} where ${where}`,
  form`with one as (select ${id} as id) delete from item where id in (select id from one)`,
  form`delete from item where ${where} and label is not null returning id`,
  form`delete from part`,
  ...onEngine(
    [
      form`insert or ${policy} ${into} values ${rows}`,
      form`replace ${into} values ${rows}`,
      form`replace into item select * from item where ${where}`,
      form`replace into item (rowid, id, sku) values (1, 5, ${sku})`,
      form`update or ${policy} item set ${assignment} where ${where}`,
      form`update or replace item set sku = ${sku} where ${where}`,
      form`update or replace item set rowid = 1 where ${where}`,
    ],
    [
      form`merge into item using (select ${id} as id, ${sku} as sku) s on item.id = s.id
        when matched and item.slot = 1 then delete when matched then update set sku = s.sku
        when not matched then insert (id, sku) values (s.id, s.sku)`,
      form`with gone as (delete from item where id = ${id} returning id, sku)
        insert into item (id, sku) select sku, id from gone`,
      form`update item set ${assignment}; delete from item where id = ${id}`,
      form`truncate part`,
    ],
  ),
];

async function stateOf({ db }) {
  const state = {};
  for (const [name, table] of Object.entries(schema)) {
    for (const each of await db.select().from(table)) state[`${name} ${each.id}`] = each;
  }
  return state;
}

/** A connection that has none of the library's settings. */
async function otherProgram(url, ...pragmas) {
  if (onPostgres) {
    const client = new pg.Client(url);
    await client.connect();
    onTestFinished(() => client.end());
    return (text) => client.query(text);
  }
  const db = new Sqlite(url);
  onTestFinished(() => db.close());
  for (const pragma of pragmas) db.pragma(pragma);
  return async (text) => db.exec(text);
}

const appTriggers = [
  `create trigger touch after update of sku on item
   begin update item set at = coalesce(at, 0) + 1 where id = new.id; end`,
  `create trigger keep before delete on item when old.label = 'x'
   begin update item set label = 'kept' where id = old.id; select raise(ignore); end`,
];

test.each([
  { seed: 1, setUp: [] },
  { seed: 2, setUp: ["create unique index by_hand on item (lower(label) desc) where sku > 'p'"] },
  { seed: 3, setUp: onEngine(appTriggers, []) },
])("the log agrees with the tables after any SQL (seed $seed)", async ({ seed, setUp }) => {
  const { url, start } = await project();
  const ctx = await start(schema);
  for (const statement of setUp) await ctx.db.run(sql.raw(statement));
  const inTransact = (texts) =>
    transact(ctx, async (tx) => {
      for (const text of texts) await tx.db.run(sql.raw(text)).catch(() => {});
    });
  const oneByOne = (run) => async (texts) => {
    for (const text of texts) await run(text).catch(() => {});
  };
  const ways = [
    (texts) => Promise.allSettled(texts.map((text) => ctx.db.run(sql.raw(text)))),
    inTransact,
    oneByOne(await otherProgram(url)),
    oneByOne(await otherProgram(url, "recursive_triggers = on")),
  ];

  const step = fc.tuple(
    fc.constantFrom(...ways),
    fc.array(fc.oneof(...forms), { minLength: 1, maxLength: 3 }),
  );
  const replayed = {};
  const states = new Map();
  let txId = 0;
  for (const [run, texts] of await fc.sample(step, { seed, numRuns: 200 })) {
    await run(texts).catch((error) => expect(error.code).toMatch(/^E_(DB_QUERY|TX_ENDED)$/));
    for (const tx of await readLog(ctx, txId, 1000)) {
      for (const { table, id, before, after } of tx.changes) {
        expect(before, texts.join("\n")).toStrictEqual(replayed[`${table} ${id}`]);
        if (after) replayed[`${table} ${id}`] = after;
        else delete replayed[`${table} ${id}`];
      }
    }
    const state = await stateOf(ctx);
    expect(replayed, texts.join("\n")).toStrictEqual(state);
    txId = await newestTxId(ctx);
    states.set(txId, state);
  }

  expect(states.size).toBeGreaterThan(80);
  for (const [id, state] of states) expect(await stateOf(asOf(ctx, id))).toStrictEqual(state);
});

test.skipIf(onPostgres)("a database with older triggers gets new ones at start", async () => {
  const { url, start } = await project();
  const first = await start(schema);
  await submitTx(first, [op.put(item, { id: "a", sku: "p" })]);
  const run = await otherProgram(url);
  await run("drop trigger _bothynote_insert_item; drop trigger _bothynote_update_item");

  const ctx = await start(schema);
  await run("replace into item (id, sku) values ('b', 'p')");
  expect((await history(ctx, item, "a")).map(({ doc }) => doc?.sku)).toEqual(["p", undefined]);

  const schemaVersion = () => ctx.db.values(sql`pragma schema_version`);
  const before = await schemaVersion();
  await start(schema);
  expect(await schemaVersion()).toEqual(before);
});

test.skipIf(onPostgres)("an image with JSON in place of its text is read as meant", async () => {
  const ctx = await startDb(schema);
  await submitTx(ctx, [op.put(item, { id: "a", sku: "p" })]);
  const image = '{"id":"a","sku":"p","label":[1],"extra":["5"],"tags":["5"]}';
  await ctx.db.run(sql`update _bothy_log set after = ${image}`);
  const [{ doc }] = await history(ctx, item, "a");
  expect(doc).toMatchObject({ label: "[1]", extra: ["5"], tags: new Set(["5"]) });
});

test.skipIf(onPostgres)("bytes, which no field can hold, are refused", async () => {
  const ctx = await startDb(schema);
  const error = await failure(ctx.db.run(sql`insert into item (id, sku) values ('a', jsonb(1))`));
  expect(error.message).toContain("A document cannot hold a BLOB");
});

test.skipIf(onPostgres).each(["old", "new"])(
  "REPLACE is logged in a table named %s",
  async (name) => {
    const table = doc(name, { id: z.string(), sku: z.string() }, { unique: ["sku"] });
    const ctx = await startDb({ table });
    await ctx.db.run(sql`insert into ${table} values ('a', 'p'), ('b', 'q')`);
    await ctx.db.run(sql`update or replace ${table} set sku = 'p' where id = 'b'`);
    expect((await history(ctx, table, "a")).map(({ doc }) => doc?.sku)).toEqual(["p", undefined]);
  },
);
