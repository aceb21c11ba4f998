import { asc, Column, desc, eq, exists, sql } from "drizzle-orm";
import { alias } from "drizzle-orm/sqlite-core";
import { expect, test } from "vitest";
import { z } from "zod";
import { startDb } from "../db.fixture.ts";
import { asOf, doc, op, submitTx } from "../index.ts";
import {
  aggregate,
  compare,
  condition,
  expression,
  randomValue,
  seededRandom,
} from "./random-expressions.fixture.ts";

// Random queries must give what a plain evaluation in memory gives, and so the same on both engines.
// QUERY_SEEDS=200 tries more of them.

const seeds = Array.from({ length: Number(process.env.QUERY_SEEDS ?? 2) }, (_, seed) => seed);
const shapesPerSeed = 60;

const types = { id: "text", n: "int", k: "int", x: "float", s: "text", b: "boolean" };
const fields = {
  id: z.string(),
  n: z.int(),
  k: z.int().optional(),
  x: z.number().optional(),
  s: z.string().nullable(),
  b: z.boolean().optional(),
};
const names = Object.keys(types);
const tables = { one: doc("one", fields, { index: ["n"] }), two: doc("two", fields) };

const distinct = (rows) => [...new Map(rows.map((row) => [JSON.stringify(row), row])).values()];
const has = (rows, row) => rows.some((other) => JSON.stringify(other) === JSON.stringify(row));
const setOperations = {
  union: (a, b) => distinct([...a, ...b]),
  unionAll: (a, b) => [...a, ...b],
  intersect: (a, b) => distinct(a).filter((row) => has(b, row)),
  except: (a, b) => distinct(a).filter((row) => !has(b, row)),
};

/** Makes queries as `{ builder, types, rows }`, where `rows` evaluates one in memory. */
function queryMaker(db, data, shape, values) {
  let nameCount = 0;
  const plain = { shape, values };
  const newName = () => `t${nameCount++}`;

  function sourceOf(from, name, columnTypes, rows) {
    const columns = Object.entries(columnTypes).map(([key, type], index) => ({
      type,
      sql: from[key],
      source: name,
      of: ({ current }) => current[name]?.[index] ?? null,
    }));
    return { from, name, columns, rows };
  }

  function source(depth, takenNames) {
    if (depth === 0 || !shape.oneIn(3)) {
      const table = shape.pick(["one", "two"]);
      const name = takenNames.includes(table) ? newName() : table;
      const from = name === table ? tables[table] : alias(tables[table], name);
      return sourceOf(from, name, types, data[table]);
    }
    const [name, inner, isWith] = [newName(), query(depth - 1), shape.oneIn(2)];
    const from = isWith ? db.$with(name).as(inner.builder) : inner.builder.as(name);
    const columnTypes = Object.fromEntries(inner.types.map((type, index) => [`f${index}`, type]));
    return { ...sourceOf(from, name, columnTypes, inner.rows), isWith };
  }

  function subquery(type, outer) {
    const inner = source(
      0,
      outer.map(({ source }) => source),
    );
    const where = condition(plain, [...inner.columns, ...outer]);
    const group = ({ current }) =>
      inner.rows.map((row) => ({ current: { ...current, [inner.name]: row } })).filter(where.of);
    const select = (n) => db.select({ n }).from(inner.from).where(where.sql);
    if (type === "boolean") {
      return { type, sql: exists(select(sql`1`)), of: (rows) => group(rows).length > 0 };
    }
    const counted = {
      type,
      sql: sql`${db.$count(inner.from, where.sql)}`,
      of: (rows) => group(rows).length,
    };
    const highest = (rows) => group(rows).map(inner.columns[2].of).sort(compare).at(-1) ?? null;
    const written = sql`(select max(${inner.from.k}) from ${inner.from} where ${where.sql})`;
    const built = sql`${select(inner.from.k).orderBy(desc(inner.from.k)).limit(1)}`;
    return shape.pick([
      counted,
      { type, sql: written, of: highest },
      { type, sql: built, of: highest },
    ]);
  }

  /** One source or two joined, with a column of every type. */
  function from(depth) {
    const first = source(depth, []);
    const alone = (side) => (row) => ({ current: { [side.name]: row } });
    const isTable = ({ columns }) => columns.length === names.length;
    if (isTable(first) && shape.oneIn(2)) {
      return { sources: [first], join: (select) => select, rows: first.rows.map(alone(first)) };
    }
    const second = source(isTable(first) ? depth : 0, [first.name]);
    const [few, all] = isTable(first) ? [second, first] : [first, second];
    const a = shape.pick(few.columns);
    const b = shape.pick(all.columns.filter(({ type }) => type === a.type));
    const kind = shape.pick(["inner", "left", "left", "right", "full"]);
    const rows = first.rows
      .flatMap((x) => second.rows.map((y) => ({ current: { [first.name]: x, [second.name]: y } })))
      .filter((pair) => a.of(pair) !== null && compare(a.of(pair), b.of(pair)) === 0);
    const unmatched = (side) =>
      side.rows
        .filter((row) => !rows.some(({ current }) => current[side.name] === row))
        .map(alone(side));
    if (kind === "left" || kind === "full") rows.push(...unmatched(first));
    if (kind === "right" || kind === "full") rows.push(...unmatched(second));
    const join = (select) => select[`${kind}Join`](second.from, eq(a.sql, b.sql));
    return { sources: [first, second], join, rows };
  }

  /** Aliases take the names of columns, and columns keep theirs, so that many names clash. */
  function selectList(outputs, isResult) {
    const takenKeys = new Set();
    return outputs.map(({ sql: field, type }) => {
      // Two of one column, from a table and its alias, cannot be told apart in a subquery.
      const key = field instanceof Column ? field.config : field.sql;
      const keepsName = key ? !takenKeys.has(key) : isResult;
      takenKeys.add(key);
      if (keepsName && shape.below(4) > 0) return field;
      return sql`${field}`
        .mapWith(type === "boolean" ? Boolean : (value) => value)
        .as(shape.pick(names));
    });
  }

  function select(depth, wanted, isResult) {
    const { sources, join, rows: joined } = from(depth);
    const columns = sources.flatMap(({ columns }) => columns);
    const where = shape.oneIn(3) ? undefined : condition({ ...plain, subquery }, columns);
    let rows = where ? joined.filter(where.of) : joined;
    const isGrouped = shape.oneIn(3);
    const keyCount = isGrouped ? shape.below(wanted.length) : wanted.length;
    const outputs = wanted.map((type, index) => {
      if (index < keyCount)
        return expression(isGrouped ? plain : { ...plain, subquery }, type, columns);
      return aggregate(plain, type, columns, isResult);
    });
    const list = selectList(outputs, isResult);

    const isDistinct = shape.oneIn(6);
    const named = sources.filter(({ isWith }) => isWith).map(({ from }) => from);
    const start = (named.length > 0 ? db.with(...named) : db)[
      isDistinct ? "selectDistinct" : "select"
    ];
    const selection = Object.fromEntries(list.map((field, index) => [`f${index}`, field]));
    const builder = join(start.call(db, selection).from(sources[0].from)).where(where?.sql);
    if (isGrouped) {
      const keyOf = (row) => JSON.stringify(outputs.slice(0, keyCount).map(({ of }) => of(row)));
      const groups = keyCount === 0 ? [rows] : [...Map.groupBy(rows, keyOf).values()];
      const least = values.below(2);
      rows = groups
        .filter(({ length }) => length >= least)
        .map((group) => ({ ...group[0], group }));
      builder.groupBy(...list.slice(0, keyCount)).having(sql`count(*) >= ${least}`);
    }
    const result = rows.map((row) => outputs.map(({ of }) => of(row)));
    return { builder, list, rows: isDistinct ? distinct(result) : result };
  }

  /** Sorts by every field, so that the order is certain. */
  function sorted({ builder, list, rows }) {
    const first = shape.below(list.length);
    const terms = list.map((_, n) => ({
      index: (first + n) % list.length,
      sign: shape.pick([1, -1]),
    }));
    builder.orderBy(...terms.map(({ index, sign }) => (sign > 0 ? asc : desc)(list[index])));
    const limit = values.pick([undefined, undefined, undefined, -1, 1, 4, 7]);
    const offset = values.pick([undefined, undefined, 0, 1]) ?? 0;
    const inOrder = rows.toSorted(
      (a, b) =>
        terms.map(({ index, sign }) => sign * compare(a[index], b[index])).find(Boolean) ?? 0,
    );
    builder.limit(limit).offset(offset);
    return { builder, list, rows: inOrder.slice(offset, limit > 0 ? offset + limit : undefined) };
  }

  function query(depth, isResult = false) {
    const wanted = Array.from({ length: 1 + shape.below(3) }, () =>
      shape.pick(Object.values(types)),
    );
    const partCount = shape.pick([0, 0, 0, 1, 2]);
    const part = () => {
      const made = select(depth, wanted, isResult && partCount === 0);
      return partCount > 0 && shape.oneIn(4) ? sorted(made) : made;
    };
    const made = part();
    for (let count = 0; count < partCount; count++) {
      const [operation, other] = [shape.pick(Object.keys(setOperations)), part()];
      made.builder[operation](other.builder);
      made.rows = setOperations[operation](made.rows, other.rows);
    }
    return { ...(isResult || shape.oneIn(3) ? sorted(made) : made), types: wanted };
  }

  return () => query(shape.below(3), true);
}

function randomRows(random) {
  const value = (name) =>
    name !== "n" && random.oneIn(4) ? null : randomValue(random, types[name]);
  return Array.from({ length: 7 }, (_, n) => ["aB%é"[n % 4] + n, ...names.slice(1).map(value)]);
}

/** Turns -0 into 0, and the key that an optional field leaves out into null. */
const comparable = (rows) => JSON.parse(JSON.stringify(rows));

test.each(seeds)("random queries give what a plain evaluation gives (seed %i)", async (seed) => {
  const ctx = await startDb(tables);
  const random = seededRandom(seed);
  const data = { one: randomRows(random), two: randomRows(random) };
  const puts = Object.entries(data).flatMap(([table, rows]) =>
    rows.map((row) => {
      const entries = names.map((name, index) => [
        name,
        row[index] ?? (name === "s" ? null : undefined),
      ]);
      return op.put(tables[table], Object.fromEntries(entries));
    }),
  );
  const { txId } = await submitTx(ctx, puts);

  async function check(db, shapeSeed, run) {
    const { builder, types, rows } = queryMaker(db, data, seededRandom(shapeSeed), random)();
    const answer = (await run(builder)).map((row) => types.map((_, index) => row[`f${index}`]));
    expect(comparable(answer), JSON.stringify(builder.toSQL())).toEqual(comparable(rows));
  }
  const shapes = Array.from({ length: shapesPerSeed }, (_, index) => seed * shapesPerSeed + index);
  for (const shape of shapes) {
    // `await` goes through the select cache, and `all` does not.
    await check(ctx.db, shape, (builder) => builder);
    await check(ctx.db, shape, (builder) => builder);
    await check(ctx.db, shape, (builder) => builder.all());
  }

  await ctx.db.delete(tables.one).where(sql`n < 1`);
  await ctx.db.update(tables.two).set({ k: 1, s: "later" }).where(sql`n < 3`);
  for (const shape of shapes) await check(asOf(ctx, txId).db, shape, (builder) => builder);
});
