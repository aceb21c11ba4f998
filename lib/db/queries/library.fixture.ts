import { expect } from "vitest";
import { z } from "zod";
import { startDb } from "../db.fixture.ts";
import { doc, op, ref, submitTx } from "../index.ts";

// Three tables that share the names of their fields, so that a name with no table finds a wrong one.

export const shelf = doc("shelf", { id: z.string(), name: z.string(), size: z.int().optional() });

export const book = doc(
  "book",
  {
    id: z.string(),
    shelfId: ref(shelf),
    name: z.string(),
    pages: z.int(),
    price: z.number().optional(),
    lent: z.boolean().optional(),
    addedAt: z.date().optional(),
    code: z.bigint().optional(),
  },
  { index: ["pages", "price", "addedAt"] },
);

export const reply = doc("reply", {
  id: z.string(),
  to: ref(() => reply).optional(),
  likes: z.int(),
  views: z.int(),
});

/** The shelf "a" is empty, "h" has the books 1 and 2, and "k" has the book 3. */
export async function startLibrary(env?: Record<string, string>) {
  const ctx = await startDb({ shelf, book, reply }, env);
  const first = { price: 1.5, lent: true, addedAt: new Date(2e12), code: 2n ** 60n + 1n };
  const { txId } = await submitTx(ctx, [
    op.put(shelf, { id: "a", name: "C:\\temp", size: 5 }),
    op.put(shelf, { id: "h", name: "École 100%" }),
    op.put(shelf, { id: "k", name: "kitchen", size: 1 }),
    op.put(book, { id: "1", shelfId: "h", name: "Maps", pages: 5, ...first }),
    op.put(book, { id: "2", shelfId: "h", name: "atlas", pages: 30, lent: false }),
    op.put(book, { id: "3", shelfId: "k", name: "Soups", pages: 11, price: 4 }),
    op.put(reply, { id: "r", likes: 1, views: 9 }),
    op.put(reply, { id: "s", to: "r", likes: 3, views: 2 }),
    op.put(reply, { id: "t", to: "r", likes: 2, views: 7 }),
  ]);
  return { ctx, db: ctx.db, txId };
}

/**
 * Runs each query twice, the second time perhaps from the select cache. A row of one value is
 * compared as that value, and an error as its message.
 */
export async function expectAnswers(cases: [() => PromiseLike<unknown>, unknown][]): Promise<void> {
  const plain = (row: object): unknown => {
    const values = Object.values(row);
    return values.length === 1 ? values[0] : values;
  };
  for (const [query, expected] of [...cases, ...cases]) {
    const answer = await (async () => query())().then(
      (rows) => (Array.isArray(rows) ? rows.map(plain) : rows),
      (error) => `${error.code}: ${error.message}`,
    );
    expect.soft(answer, String(query).replace(/__vi\w+\./g, "")).toEqual(expected);
  }
}

export const refusal = (advice: string): unknown =>
  expect.stringMatching(new RegExp(`^E_DB_QUERY: .*${advice}`));
