import { and, eq, sql } from "drizzle-orm";
import { op, submitTx, transact } from "../../index.ts";
import { aliasedSource, ownSource, randomCondition, relatedSource } from "./conditions.fixture.ts";
import {
  columnList,
  docNames,
  docs,
  fieldsOf,
  idsOf,
  insertText,
  isOptional,
  literal,
  randomRow,
  randomValue,
  unusedIdsOf,
  valuesInRow,
  valuesOf,
} from "./world.fixture.ts";

// Random writes. `run(ctx)` makes one in Bothy, and gives the rows of each of its `steps`. A step is
// one statement for Postgres:
//
//   text       its SQL
//   arbiter    the field in its ON CONFLICT
//   ifNone     the error where it finds no row
//   answer     "rows", or only their "count", or "nothing"

const randomName = (random) => random.pick([...docNames, "member", "note", "note"]);
const someId = ({ below, pick }, name, newInSix) =>
  pick(below(6) < newInSix ? unusedIdsOf(name) : idsOf(name));
const allColumns = (name) => fieldsOf(name).map((field) => `"${name}"."${field}"`);
const returningAll = (name) => `returning ${columnList(fieldsOf(name))}`;
const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));

function randomChanges(random, name) {
  const fields = [0, 1].map(() => random.pick(fieldsOf(name).slice(1)));
  return Object.fromEntries(fields.map((field) => [field, randomValue(random, name, field)]));
}

const assignments = (changes) =>
  Object.entries(changes)
    .map(([field, value]) => `"${field}" = ${literal(value)}`)
    .join(", ");
const forDrizzle = (changes) => mapValues(changes, (value) => value ?? sql`null`);
const forOp = (changes) => mapValues(changes, (value) => value ?? op.dissoc);

function upsertStep(name, row, arbiter, changes) {
  const onConflict = `on conflict (${arbiter}) do update set ${assignments(changes)}`;
  return { text: `${insertText(name, [row])} ${onConflict} ${returningAll(name)}`, arbiter };
}

function randomOp(random) {
  const name = randomName(random);
  const table = docs[name];
  const kind = random.pick(["put", "put", "merge", "update", "update", "delete", "match"]);
  const id = someId(random, name, kind === "put" || kind === "merge" ? 3 : 1);
  const { id: _, ...fields } = randomRow(random, name, id);
  const changes = randomChanges(random, name);
  const bySlug = name === "note" && random.below(3) === 0;
  const [keyField, keyValue] = bySlug ? ["slug", random.pick(valuesOf(name, "slug"))] : ["id", id];
  const key = bySlug ? { slug: keyValue } : id;
  const where = `where ${keyField} = '${keyValue}'`;

  const makers = {
    put: () => ({
      op: op.put(table, { id, ...fields }),
      ...upsertStep(name, { id, ...fields }, "id", fields),
    }),
    merge() {
      const given = { ...changes, ...(bySlug && key) };
      for (const field in fields) if (!isOptional(name, field)) given[field] = fields[field];
      return {
        op: op.merge(table, key, { ...forOp(given), ...(bySlug && { id }) }),
        ...upsertStep(name, { id, ...given }, keyField, given),
      };
    },
    update: () => ({
      op: op.update(table, key, forOp(changes)),
      text: `update "${name}" set ${assignments(changes)} ${where} ${returningAll(name)}`,
      ifNone: "E_TX_MISSING",
    }),
    delete: () => ({
      op: op.delete(table, key),
      text: `delete from "${name}" ${where}`,
      answer: "nothing",
    }),
    match: () => ({
      op: op.match(table, key, {}),
      text: `select ${allColumns(name)} from "${name}" ${where}`,
      ifNone: "E_TX_MATCH",
    }),
  };
  return { name, kind, ...makers[kind]() };
}

function operations(random) {
  const steps = Array.from({ length: random.pick([1, 1, 1, 2, 3]) }, () => randomOp(random));
  return {
    kind: steps.length > 1 ? "several ops" : `op.${steps[0].kind}`,
    steps,
    async run(ctx) {
      const ops = steps.map((step) => step.op);
      const { docs: rows } = await submitTx(ctx, ops);
      return rows.map((row, place) => (row ? [valuesInRow(steps[place].name, row)] : []));
    },
  };
}

function randomRows(random, name, newInSix) {
  const ids = Array.from({ length: random.pick([1, 1, 2, 3]) }, () =>
    someId(random, name, newInSix),
  );
  return [...new Set(ids)].map((id) => randomRow(random, name, id));
}

const statements = {
  insert(random, { name, table }) {
    const rows = randomRows(random, name, 6);
    return { text: insertText(name, rows), build: ({ db }) => db.insert(table).values(rows) };
  },

  upsert(random, { name, table }) {
    const rows = randomRows(random, name, 2);
    const changes = randomChanges(random, name);
    const doesNothing = random.below(4) === 0;
    const action = doesNothing ? "nothing" : `update set ${assignments(changes)}`;
    return {
      text: `${insertText(name, rows)} on conflict (id) do ${action}`,
      arbiter: "id",
      build({ db }) {
        const insert = db.insert(table).values(rows);
        return doesNothing
          ? insert.onConflictDoNothing({ target: table.id })
          : insert.onConflictDoUpdate({ target: table.id, set: forDrizzle(changes) });
      },
    };
  },

  insertSelect(random, { name, table, from, text }, where) {
    const suffix = `copy${random.below(1000)}`;
    const special = { id: `id || '${suffix}'`, slug: "null" };
    const texts = fieldsOf(name).map((field) => special[field] ?? text(field));
    const columnOf = (field) => (special[field] ? sql.raw(special[field]).as(field) : table[field]);
    const selection = Object.fromEntries(fieldsOf(name).map((field) => [field, columnOf(field)]));
    return {
      text: `insert into "${name}" (${columnList(fieldsOf(name))})
        select ${texts} from ${from} where ${where.text}`,
      build: (ctx) =>
        ctx.db.insert(table).select(ctx.db.select(selection).from(table).where(where.build(ctx))),
    };
  },

  update(random, { name, table }, where) {
    const changes = randomChanges(random, name);
    const hasWhere = random.below(5) > 0;
    return {
      text: `update "${name}" set ${assignments(changes)} ${hasWhere ? `where ${where.text}` : ""}`,
      build: (ctx) =>
        ctx.db
          .update(table)
          .set(forDrizzle(changes))
          .where(hasWhere ? where.build(ctx) : undefined),
    };
  },

  /** Its new value depends on which users are readable. */
  updateBySubquery(_random, { name, table }, where) {
    const [field, selected] =
      name === "user" ? ["level", "count(*)"] : ["userId", "coalesce(max(id), 'user0')"];
    const value = `(select ${selected} from "user")`;
    return {
      text: `update "${name}" set "${field}" = ${value} where ${where.text}`,
      build: (ctx) =>
        ctx.db
          .update(table)
          .set({ [field]: sql.raw(value) })
          .where(where.build(ctx)),
    };
  },

  updateFrom(random, outer) {
    const { inner, field, outerField } = relatedSource(random, outer);
    const where = randomCondition(random, inner, { depth: 0 });
    const changes = randomChanges(random, outer.name);
    return {
      text: `update "${outer.name}" set ${assignments(changes)} from ${inner.from}
        where ${inner.text(field)} = ${outer.text(outerField)} and (${where.text})`,
      build: (ctx) =>
        ctx.db
          .update(outer.table)
          .set(forDrizzle(changes))
          .from(inner.table)
          .where(and(eq(inner.table[field], outer.table[outerField]), where.build(ctx))),
    };
  },

  /** It has no `build`, and so is always plain SQL. */
  aliased(random, { name }) {
    const target = aliasedSource(random, name);
    const where = `where ${randomCondition(random, target, { depth: 1 }).text}`;
    const set = `set ${assignments(randomChanges(random, name))}`;
    const texts = [`update ${target.from} ${set} ${where}`, `delete from ${target.from} ${where}`];
    return { text: random.pick(texts) };
  },

  delete(random, { name, table }, where) {
    const hasWhere = random.below(8) > 0;
    return {
      text: `delete from "${name}" ${hasWhere ? `where ${where.text}` : ""}`,
      build: (ctx) => ctx.db.delete(table).where(hasWhere ? where.build(ctx) : undefined),
    };
  },
};

function statement(random) {
  const target = ownSource(randomName(random));
  const { name, table } = target;
  const kind = random.pick(Object.keys(statements));
  const where = randomCondition(random, target, { depth: 1 });
  const { build, arbiter, text: bare } = statements[kind](random, target, where);
  const isPlain = !build || random.below(3) === 0;
  const label = isPlain ? `plain ${kind}` : kind;

  if (!build || random.below(2) === 0) {
    const run = async (ctx) => [
      [[(await (isPlain ? ctx.db.run(sql.raw(bare)) : build(ctx))).changes]],
    ];
    return { kind: label, steps: [{ text: bare, arbiter, answer: "count" }], run };
  }
  // On SQLite, a cascade may clear a ref before the statement reaches its row.
  const fields = fieldsOf(name).filter((field) => kind !== "delete" || field !== "noteId");
  const text = `${bare} returning ${fields.map((field) => `"${name}"."${field}"`)}`;
  async function run(ctx) {
    if (isPlain) return [await ctx.db.values(sql.raw(text))];
    const selection = Object.fromEntries(fields.map((field) => [field, table[field]]));
    return [(await build(ctx).returning(selection)).map((row) => fields.map((key) => row[key]))];
  }
  return { kind: label, steps: [{ text, arbiter }], run };
}

const singleWrite = (random) => (random.below(5) < 2 ? operations : statement)(random);

export function randomWrite(random) {
  if (random.below(8) > 0) return singleWrite(random);
  const [first, second] = [singleWrite(random), singleWrite(random)];
  return {
    kind: "transact",
    steps: [...first.steps, ...second.steps],
    run: (ctx) =>
      transact(ctx, async (tx) => [...(await first.run(tx)), ...(await second.run(tx))]),
  };
}
