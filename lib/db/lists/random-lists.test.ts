import { asc, desc, eq, gt, isNotNull, sql } from "drizzle-orm";
import { expect, test } from "vitest";
import { z } from "zod";
import { startDb } from "../db.fixture.ts";
import { asOf, doc, listDocs, op, ref, submitTx, transact } from "../index.ts";
import { seededRandom } from "../queries/random-expressions.fixture.ts";
import { idsOf } from "./blog.fixture.ts";

// Compares lists with a model that sorts and cuts an array. LIST_SEEDS=100 tries more.
const seeds = Array.from({ length: Number(process.env.LIST_SEEDS ?? 1) }, (_, seed) => seed);
const listsPerSeed = 24;

const box = doc("box", { id: z.string() });
const item = doc("item", {
  id: z.string(),
  boxId: ref(box).optional(),
  rank: z.int(),
  size: z.int().nullable(),
  weight: z.number().optional(),
  big: z.bigint().optional(),
  done: z.boolean(),
  seen: z.boolean().optional(),
  at: z.date().optional(),
  name: z.string().optional(),
  tags: z.array(z.string()),
});

const choices = {
  boxId: [undefined, "a", "b"],
  rank: [-1, 0, 1, 2, Number.MAX_SAFE_INTEGER],
  size: [null, null, 1, 2, 10],
  weight: [undefined, 0.1 + 0.2, 0.3, 2, -1e300, 1e21, 5e-324],
  big: [undefined, 2n ** 53n, 2n ** 53n + 1n, -(2n ** 63n), 2n ** 63n - 1n, 0n],
  done: [true, false],
  seen: [undefined, true, false],
  at: [undefined, new Date(-1), new Date(0), new Date(1_700_000_000_001)],
  name: [undefined, "", "10", "9", "a", "Z", "été", "\uffff", "😀", "'?\\\"", "日本".repeat(200)],
  tags: [[], ["a"], ["a", "b"]],
};

const maybe = (value, compute) => (value === undefined || value === null ? null : compute(value));

/** Each is what to sort by, and the same in JavaScript. */
const sortValues = [
  ...["id", ...Object.keys(choices)].map((name) => [item[name], (row) => row[name]]),
  [sql`length(${item.name})`, ({ name }) => maybe(name, (text) => [...text].length)],
  [sql`coalesce(${item.size}, ${5})`, ({ size }) => size ?? 5],
  [sql`${item.size} / 3.0`, ({ size }) => size],
  [sql`${item.size} / ${3}`, ({ size }) => size],
  [sql`${item.size} > 1`, ({ size }) => maybe(size, () => size > 1)],
  [sql`${item.name} || ${"!"}`, ({ name }) => maybe(name, () => `${name}!`)],
  [sql`size`, ({ size }) => size],
  [sql`0 - ${item.weight}`.as("lightness"), ({ weight }) => maybe(weight, () => -weight)],
  [sql`case when ${item.done} then 'a' else 'Z' end`, ({ done }) => (done ? "a" : "Z")],
];

const filters = [
  [undefined, () => true],
  [eq(item.boxId, "a"), (row) => row.boxId === "a"],
  [isNotNull(item.at), (row) => row.at !== undefined],
  [gt(item.rank, -0.5), (row) => row.rank >= 0],
  [sql`${item.done} or ${item.size} = 1`, (row) => row.done || row.size === 1],
];

function compareValues(a, b) {
  if (Array.isArray(a)) return compareValues(JSON.stringify(a), JSON.stringify(b));
  if (typeof a === "string") return Buffer.compare(Buffer.from(a), Buffer.from(b));
  return Number(a > b) - Number(a < b);
}

function randomTerm(random) {
  const [value, valueIn] = random.pick(sortValues);
  const direction = random.pick([undefined, asc, desc, desc]);
  const nulls = random.pick([undefined, undefined, undefined, "first", "LAST"]);
  const sign = direction === desc ? -1 : 1;
  const absentSign = { first: -1, LAST: 1 }[nulls] ?? -sign;
  function compare(one, other) {
    const [a, b] = [valueIn(one) ?? null, valueIn(other) ?? null];
    if (a === null || b === null) return absentSign * (Number(a === null) - Number(b === null));
    return sign * compareValues(a, b);
  }
  const term = direction?.(value) ?? value;
  return {
    term: nulls ? sql`${term} nulls ${sql.raw(nulls)}` : term,
    sign,
    compare,
    isId: value === item.id,
  };
}

function randomList(random) {
  const terms = Array.from({ length: random.pick([0, 1, 1, 2, 2, 3]) }, () => randomTerm(random));
  const [where, passes] = random.pick(filters);
  // A rewritten row keeps its place if only the terms after the id have changed.
  const deciding = terms.slice(0, terms.findIndex(({ isId }) => isId) + 1 || terms.length);
  const compare = (a, b) =>
    deciding.map((term) => term.compare(a, b)).find(Boolean) ??
    (terms.at(-1)?.sign ?? -1) * compareValues(a.id, b.id);
  const options = { where, orderBy: terms.map(({ term }) => term), limit: random.pick([2, 5, 6]) };
  return { options, compare, sorted: (rows) => [...rows].filter(passes).sort(compare) };
}

/** Follows one cursor after another, and checks each page against the rows that there are then. */
async function walk(ctx, rows, { options, compare, sorted }, random, betweenPages) {
  const offset = random.pick([0, 0, 1, 7, 100]);
  let page = await listDocs(ctx, item, { ...options, offset, total: true });
  let all = sorted(rows.values());
  let [start, end] = [offset, offset + options.limit];
  let way = "next";
  expect(page.total).toBe(all.length);
  for (let step = 0; step < 7; step++) {
    expect(page.rows).toEqual(all.slice(start, end));
    expect(page.previous !== undefined).toBe(start > 0 && all.length > 0);
    expect(page.next !== undefined).toBe(end < all.length);

    if (!page[way] || step === 4) way = way === "next" ? "previous" : "next";
    if (!page[way]) return;
    const edge = way === "next" ? page.rows.at(-1) : page.rows[0];
    await betweenPages?.(edge);
    page = await listDocs(ctx, item, { ...options, cursor: page[way] });
    all = sorted(rows.values());
    if (way === "next") {
      start = edge ? all.filter((row) => compare(row, edge) <= 0).length : 0;
      end = start + options.limit;
    } else {
      end = edge ? all.filter((row) => compare(row, edge) < 0).length : all.length;
      start = Math.max(end - options.limit, 0);
    }
  }
}

async function checkRelation(ctx, rows, { options, sorted }) {
  const boxes = await listDocs(ctx, box, {
    with: { items: { by: item.boxId, ...options } },
    count: { total: { by: item.boxId, where: options.where } },
  });
  expect(idsOf(boxes.rows)).toEqual(["c", "b", "a"]);
  for (const { id, items, total } of boxes.rows) {
    const expected = sorted(rows.values()).filter(({ boxId }) => boxId === id);
    expect([items, total]).toEqual([expected.slice(0, options.limit), expected.length]);
  }
}

test.each(seeds)("random lists give what the model gives (seed %i)", async (seed) => {
  const ctx = await startDb({ box, item });
  const random = seededRandom(seed);
  const rows = new Map();
  function put(id) {
    const values = Object.entries(choices).map(([name, list]) => [name, random.pick(list)]);
    rows.set(id, { id, ...Object.fromEntries(values) });
    return op.put(item, rows.get(id));
  }
  const ids = Array.from({ length: 24 }, (_, index) => `${"aZé"[index % 3]}${index}`);
  const boxes = ["a", "b", "c"].map((id) => op.put(box, { id }));
  const { txId } = await submitTx(ctx, [...boxes, ...ids.map(put)]);
  const firstRows = new Map(rows);

  /** Deletes or rewrites the row at the cursor, or another, and writes one more. */
  const changeIn = (writer) => (edge) => {
    const id = random.pick([edge?.id ?? ids[0], random.pick(ids)]);
    rows.delete(id);
    return submitTx(writer, [op.delete(item, id), put(random.pick([id, random.pick(ids)]))]);
  };
  const ways = [
    (list) => walk(ctx, rows, list, random),
    (list) => walk(ctx, rows, list, random, changeIn(ctx)),
    (list) => transact(ctx, (tx) => walk(tx, rows, list, random, changeIn(tx))),
    (list) => walk(asOf(ctx, txId), firstRows, list, random),
    (list) => checkRelation(ctx, rows, list),
    (list) => checkRelation(asOf(ctx, txId), firstRows, list),
  ];
  for (let index = 0; index < listsPerSeed; index++) {
    const list = randomList(random);
    const { sql: text } = ctx.db
      .select({ id: item.id })
      .from(item)
      .where(list.options.where)
      .orderBy(...list.options.orderBy)
      .toSQL();
    await ways[index % ways.length](list).catch((error) => {
      console.error(`The list that failed: ${text}`);
      throw error;
    });
  }
});
