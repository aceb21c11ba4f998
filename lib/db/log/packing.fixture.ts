import { expect } from "vitest";
import { z } from "zod";
import { seededRandom } from "../../../scripts/tests/soak/random.ts";
import { project } from "../db.fixture.ts";
import { asOf, doc, erase, history, listChanges, op, pruneHistory, submitTx } from "../index.ts";
import { query, write } from "../store/sql.ts";
import { readHorizon } from "./horizon.ts";
import { lastSeqUpTo } from "./last-seq.ts";
import { readLog, readLogBackwards } from "./log.ts";
import { allowPacking } from "./pack-gate.ts";
import { packerOn } from "./packer.ts";
import { partsOf } from "./parts.ts";
import {
  convertInLog,
  convertInLogLikeTable,
  fillInLog,
  fillInLogFromTable,
  renameFieldInLog,
  renameTableInLog,
  retireFieldInLog,
} from "./rewrite.ts";
import { startLogging, stopLogging } from "./triggers.ts";

/** Settings under which a log is packed only when its test says so. */
export const packedByHand = { PACK_HISTORY: "false" };

/** Packs all that there is, however little that saves. */
export async function packAll(ctx) {
  await write(ctx, (writer) => allowPacking(writer));
  const { takeStep } = packerOn(ctx.store.database.engine);
  while ((await takeStep()) !== "done");
}

/** All the text that the log and its bases hold. */
export async function storedText(ctx) {
  const rows = await query(
    ctx,
    `select before as image from _bothy_log union all select after from _bothy_log
     union all select image from _bothy_bases`,
  );
  return rows.map(({ image }) => image ?? "").join("\n");
}

const schemas = {
  long: z.string().optional(),
  text: z.string().optional(),
  int: z.int().optional(),
  float: z.number().optional(),
  bigint: z.bigint().optional(),
  json: z.object({ list: z.array(z.string()) }).optional(),
  boolean: z.boolean().nullable().default(true),
};
const storedKinds = { long: "text" };
const awkwardTexts = ['"', "\\", '\\"', '}{"":1,', '"f0":null', "}", "[]", "é🙂\n", "7", "12"];
const ids = ["a", "b", "c"];

/** What the two databases' table looks like by now, and how to make values for it. */
function newModel(seed) {
  const { below, pick } = seededRandom(`packing ${seed}`);
  let count = 0;
  const values = {
    // Each has a mark of its own, by which to find it in the stored text.
    long: () => `mark${count++}x${pick(awkwardTexts)}`.padEnd(pick([150, 150, 300, 900]), "."),
    text: () => pick(awkwardTexts),
    int: () => below(4),
    float: () => pick([0.1 + 0.2, 1e21, 5e-324, -1.5, 3]),
    bigint: () => pick([2n ** 53n + 1n, 2n ** 53n + 2n, -(2n ** 70n), 1n]),
    json: () => ({ list: [pick(awkwardTexts)] }),
    boolean: () => pick([true, false, null]),
  };
  const kinds = ["long", "long", "long", "long", "text", ...Object.keys(schemas)];
  const fields = new Map(kinds.map((kind, place) => [`f${place}`, kind]));
  const newName = () => `g${count++}`;
  return { below, pick, values, fields, newName, name: "note", migrationCount: below(100) };
}

function tableOf({ name, fields }) {
  const shape = Object.fromEntries([...fields].map(([field, kind]) => [field, schemas[kind]]));
  return doc(name, { id: z.string(), ...shape });
}

function wholeDocument({ values, fields }, table, id) {
  const entries = [...fields].map(([field, kind]) => [field, values[kind]()]);
  return op.put(table, { id, ...Object.fromEntries(entries) });
}

/** Returns one or two transactions. */
function randomWrites(model, table) {
  const { below, pick, values, fields } = model;
  const id = pick(ids);
  const [field, kind] = pick([...fields]);
  const whole = () => wholeDocument(model, table, id);
  const change = () => op.merge(table, id, { [field]: values[kind]() });
  const roll = below(25);
  if (roll === 0) return [[op.delete(table, id)], [whole()]];
  if (roll === 1) return [[op.delete(table, id), whole(), change()]];
  if (roll === 2) return [[whole()]];
  if (roll < 6) return [[op.merge(table, id, { [field]: op.dissoc })]];
  if (roll > 9) return [[change()]];
  // The second transaction cancels out, whether its rows share a base or not.
  const back = change();
  const first = whole();
  return roll === 6 ? [[first], [whole(), first]] : [[back], [change(), back]];
}

/** Changes the model, and returns what does the same to a database. */
function randomMigration(model, types) {
  const { pick, fields, name } = model;
  const [field, kind] = pick([...fields]);
  const fresh = model.newName();
  const alter = (tx, change) => tx.script(`alter table ${name} ${change}`);
  const add = (tx, column, as) => alter(tx, `add column ${column} ${types[storedKinds[as] ?? as]}`);
  // About half of the values do not fit.
  const shortened = (stored) => (stored.charCodeAt(4) % 2 ? undefined : stored.slice(0, 200));
  const migrations = {
    renameField() {
      fields.delete(field);
      fields.set(fresh, kind);
      return async (tx) => {
        await alter(tx, `rename column ${field} to ${fresh}`);
        await renameFieldInLog(tx, name, field, fresh);
      };
    },
    renameTable() {
      model.name = fresh;
      return async (tx) => {
        await alter(tx, `rename to ${fresh}`);
        await renameTableInLog(tx, name, fresh);
      };
    },
    dropAndAdd: () => async (tx) => {
      await alter(tx, `drop column ${field}`);
      await add(tx, field, kind);
      await retireFieldInLog(tx, name, field);
    },
    addWithDefault() {
      fields.set(fresh, "boolean");
      return (tx) => add(tx, fresh, "boolean");
    },
    addAndFill() {
      fields.set(fresh, "int");
      return async (tx) => {
        await add(tx, fresh, "int");
        await fillInLog(tx, name, fresh, "2");
      };
    },
    fill() {
      const [int] = [...fields].find(([, each]) => each === "int") ?? [];
      return (tx) => int && fillInLog(tx, name, int, "3");
    },
    fillFromTable: () => (tx) => kind === "boolean" || fillInLogFromTable(tx, name, field),
    convert() {
      const convert = pick([convertInLog, convertInLogLikeTable]);
      const [text] = pick([...fields].filter(([, each]) => ["text", "long"].includes(each)));
      return (tx) => convert(tx, name, text, shortened);
    },
  };
  const inTurn = [...Object.values(migrations), migrations.convert];
  return inTurn[model.migrationCount++ % inTurn.length]();
}

async function migrate(ctx, migration, oldName, table, newName) {
  const { engine } = ctx.store.database;
  const tx = await engine.begin("schema");
  await stopLogging(tx, engine.dialect, new Set([oldName]));
  await migration(tx);
  await startLogging(tx, engine.dialect, new Set([newName]));
  await tx.commit();
  ctx.schema.table = table;
}

async function pruneUpTo(ctx, txId) {
  // The two databases' clocks differ, so each transaction is given its id as its time.
  await write(ctx, (writer) => writer.run("update _bothy_log set time = coalesce(tx, seq)"));
  await pruneHistory(ctx, new Date(txId));
}

const withoutTime = ({ time: _time, ...rest }) => rest;

/** What every reader of the log says. */
async function answersOf(ctx, table, pastTxIds) {
  const { reader } = ctx.store.database.engine;
  const horizonId = (await readHorizon(reader))?.id ?? 0;
  const answers = { heard: [], inParts: [], histories: [], pasts: [] };
  let txs = await readLog(ctx, 0);
  while (txs.length > 0) {
    answers.heard.push(...txs.map(withoutTime));
    txs = await readLog(ctx, txs.at(-1).id);
  }
  for (const id of ids) answers.histories.push((await history(ctx, table, id)).map(withoutTime));
  for (const id of pastTxIds.filter((txId) => txId > horizonId)) {
    answers.pasts.push(await asOf(ctx, id).db.select().from(table).orderBy(table.id));
    const asIfLarge = { id, lastSeq: await lastSeqUpTo(reader, id) };
    for await (const { part } of partsOf(ctx, asIfLarge)) answers.inParts.push(withoutTime(part));
  }
  answers.listed = (await listChanges(ctx, table, { limit: 1000 })).map(withoutTime);
  answers.dashboard = (await readLogBackwards(ctx, { limit: 5 })).map(withoutTime);
  return answers;
}

const marksIn = async (ctx) => new Set((await storedText(ctx)).match(/mark\d+x/g));

/**
 * Does the same random things to two databases, packs one of them at random moments, and compares
 * what they answer. Returns how many of the comparisons had packed images in them.
 */
export async function comparePackedWithWhole(seed, stepCount, serverUrl) {
  const model = newModel(seed);
  const { below, pick } = model;
  let table = tableOf(model);
  const start = async () => (await project(serverUrl)).start({ table }, packedByHand);
  const [whole, packed] = await Promise.all([start(), start()]);
  await write(packed, (writer) => allowPacking(writer));
  const { engine } = packed.store.database;
  const { takeStep } = packerOn(engine);
  const onBoth = (work) => Promise.all([whole, packed].map(work));
  const txIds = [];
  let packedCount = 0;

  async function compare() {
    const pastTxIds = [pick(txIds), pick(txIds), ...txIds.slice(-2)];
    const [expected, actual] = await onBoth((ctx) => answersOf(ctx, table, pastTxIds));
    expect(actual, `seed ${seed}`).toStrictEqual(expected);
    // No base keeps a value that has been erased or pruned.
    expect(await marksIn(packed), `seed ${seed}`).toEqual(await marksIn(whole));
    expect(await query(whole, "select id from _bothy_bases")).toEqual([]);
    if ((await storedText(packed)).includes('\n{"":')) packedCount++;
  }

  const submitToBoth = async (ops) =>
    txIds.push((await onBoth((ctx) => submitTx(ctx, ops)))[0].txId);

  await submitToBoth(ids.map((id) => wholeDocument(model, table, id)));
  for (let step = 0; step < stepCount; step++) {
    const roll = below(100);
    if (roll < 25 && below(4) > 0) while ((await takeStep()) !== "done");
    if (roll < 2) {
      const id = pick(ids);
      await onBoth((ctx) => erase(ctx, table, id));
      await submitToBoth([wholeDocument(model, table, id)]);
    } else if (roll < 6) {
      const txId = pick(txIds);
      await onBoth((ctx) => pruneUpTo(ctx, txId));
    } else if (roll < 16) {
      const oldName = model.name;
      const migration = randomMigration(model, engine.dialect.types);
      table = tableOf(model);
      await onBoth((ctx) => migrate(ctx, migration, oldName, table, model.name));
    } else {
      for (const ops of randomWrites(model, table)) await submitToBoth(ops);
    }
    if (roll < 8 || step === stepCount - 1) await compare();
  }
  return packedCount;
}
