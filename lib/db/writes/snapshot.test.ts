import { expect, test } from "vitest";
import { z } from "zod";
import { failure, startDb } from "../db.fixture.ts";
import { doc, lookup, op, submitTx, transact } from "../index.ts";
import { writeJob } from "./op.ts";

const row = doc(
  "row",
  {
    id: z.string(),
    code: z.string(),
    data: z.unknown(),
    point: z.object({ x: z.int() }).optional(),
  },
  { unique: ["code"] },
);

const newData = () => ({
  list: [{ n: 1 }],
  at: new Date(1),
  set: new Set([{ n: 1 }]),
  map: new Map([["k", [1]]]),
});

function spoil(data) {
  data.list[0].n = 2;
  data.list.push(3);
  data.at.setTime(2);
  for (const item of data.set) item.n = 2;
  data.map.get("k").push(2);
  data.map.clear();
}

class Point {
  x = 1;
}

class Draft {
  #code = "getter";
  get code() {
    return this.#code;
  }
  spoil() {
    this.#code = "spoilt";
  }
}

test.each(["alone", "in transact"])("operations are read at the call (%s)", async (how) => {
  const ctx = await startDb({ row });
  const enqueued = [];
  const queue = { name: "q", [writeJob]: (_writer, ...given) => enqueued.push(given) };

  async function submitAndSpoil(on) {
    const [data, point, draft] = [newData(), new Point(), new Draft()];
    const [fields, key, options] = [
      { id: "a", code: "a", data, point },
      { code: "b" },
      { key: "k" },
    ];
    const ops = [
      op.put(row, fields),
      op.merge(row, key, { id: "b", data: op.orElse(data) }),
      op.merge(row, "c", draft),
      op.enqueue(queue, data, options),
    ];
    const submitted = submitTx(on, ops);
    ops.length = 0;
    spoil(data);
    draft.spoil();
    point.x = 2;
    for (const each of [fields, key]) each.code = "spoilt";
    options.key = "spoilt";
    await submitted;
  }
  await (how === "alone" ? submitAndSpoil(ctx) : transact(ctx, submitAndSpoil));

  expect(await ctx.db.select().from(row).orderBy(row.id)).toEqual([
    { id: "a", code: "a", data: newData(), point: { x: 1 } },
    { id: "b", code: "b", data: newData() },
    { id: "c", code: "getter", data: null },
  ]);
  expect(enqueued).toEqual([[newData(), { key: "k" }]]);
});

test("a value that cannot be copied is refused like any other, and writes nothing", async () => {
  const ctx = await startDb({ row });
  const circular = {};
  circular.self = circular;
  let deep = [];
  for (let level = 0; level < 100_000; level++) deep = [deep];
  for (const data of [circular, deep, new Point(), Buffer.from("x"), () => {}]) {
    const error = await failure(submitTx(ctx, [op.put(row, { id: "a", code: "a", data })]));
    expect(error.code).toBe("E_TX_INVALID");
  }
  expect(await lookup(ctx, row, "a")).toBeUndefined();
});

test("a nested instance may inherit a getter", async () => {
  class Hidden {
    #x = 3;
    get x() {
      return this.#x;
    }
  }
  const ctx = await startDb({ row });
  const point = new (class extends Hidden {})();
  const { docs } = await submitTx(ctx, [op.put(row, { id: "a", code: "a", point })]);
  expect(docs[0].point).toEqual({ x: 3 });
});
