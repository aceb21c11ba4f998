import { implement } from "bothy";
import { caller, rpcContext } from "bothy/rpc";
import { testSystem } from "bothy/test";
import { afterAll, expect, test } from "vitest";
import { z } from "zod";

// Zod itself is the judge: whoever receives a value must get what `parse` makes of it.

const row = { id: 1, first: "Ann", last: "Lee", bannedAt: "hidden", hash: "hidden", cents: 250 };
const named = z.object({ name: z.string() });
const fullName = ({ first, last }) => ({ name: `${first} ${last}` });
const viaAny = (convert, second) => z.any().transform(convert).pipe(second);

/** A schema and a value. With "converted", no other form is both right and private. */
const conversions = {
  flag: [viaAny((r) => ({ banned: !!r.bannedAt }), z.object({ banned: z.boolean() })), row],
  renamed: [viaAny((r) => ({ name: r.first }), named.partial()), row],
  keys: [z.preprocess(Object.keys, z.array(z.string())), { red: 1, blue: 1 }],
  joined: [z.preprocess((list) => list.join(), z.string()), ["a", "b"]],
  counted: [z.preprocess((list) => list.length, z.int()), [row, row]],
  wrapped: [z.preprocess((r) => [r], z.array(z.object({ id: z.int() }))), row],
  doubled: [z.preprocess(({ n }) => ({ n: n * 2 }), z.object({ n: z.int() })), { n: 2 }],
  awaited: [z.preprocess(async (list) => list.join(), z.string()), ["a", "b"]],
  refined: [
    z
      .object({ id: z.int(), last: z.string().optional() })
      .refine((r) => r.last)
      .pipe(z.object({ id: z.int() })),
    row,
  ],
  staged: [
    z
      .object({ first: z.string().optional() })
      .pipe(z.preprocess((r) => ({ name: r.first }), named.partial())),
    row,
  ],
  template: [z.preprocess(fullName, named), row, "converted"],
  price: [
    z.preprocess((r) => ({ at: r.cents / 100 }), z.object({ at: z.number() })),
    row,
    "converted",
  ],
  length: [z.preprocess((r) => r.hash.length, z.int()), row, "converted"],
};
const places = {
  alone: (schema, value) => [schema, value],
  nested: (schema, value) => [
    z.object({ list: z.lazy(() => z.array(schema.nullable())), absent: schema.optional() }),
    { list: [value, null] },
  ],
};
const cases = Object.entries(conversions).flatMap(([name, [schema, value, form]]) =>
  Object.entries(places).map(([place, put]) => [`${name}-${place}`, ...put(schema, value), form]),
);

const procedures = { either: { output: z.union([z.null(), z.preprocess(fullName, named)]) } };
const functions = { either: () => row };
for (const [name, schema, value] of cases) {
  procedures[`get-${name}`] = { output: schema };
  functions[`get-${name}`] = () => value;
  procedures[`put-${name}`] = { input: schema, output: z.any() };
  functions[`put-${name}`] = (_ctx, input) => input;
}
const api = rpcContext("/rpc", procedures);
const app = await testSystem({
  features: [{ routes: [implement(api, functions)] }],
  env: { LOG_LEVEL: "silent" },
});
afterAll(() => app.close());

let lastText: string;
async function fetch(url, init) {
  const response = await app.browser().request(url, init);
  lastText = await response.clone().text();
  return response;
}

test.each(cases)("%s is converted once, and hides the rest", async (name, schema, value, form) => {
  const wanted = await schema.parseAsync(value);
  expect(await caller(api, { fetch })[`get-${name}`]()).toEqual(wanted);
  expect(lastText).not.toContain("hidden");
  expect(await caller(api, { fetch })[`put-${name}`](value)).toEqual(wanted);

  // A client that does not ask for the converted form runs the whole schema.
  const json = await caller("/rpc", { fetch })[`get-${name}`]();
  expect(form ? json : await schema.parseAsync(json)).toEqual(wanted);
  expect(lastText).not.toContain("hidden");
});

test("an answer that has no form that is both right and private is an error", async () => {
  await expect(caller(api, { fetch }).either()).rejects.toMatchObject({ status: 500 });
});
