// Checked by tsc, and never run.
import { expectTypeOf } from "vitest";
import { z } from "zod";
import { checked, select } from "./index.ts";

const person = z.object({
  name: z.string(),
  born: z.date().optional(),
  address: z.object({ street: z.string(), zip: z.int() }).nullable(),
  get friends() {
    return z.array(person);
  },
});
const shop = z.object({
  owners: z.set(z.object({ id: z.int(), name: z.string() })),
  stock: z.record(z.string(), z.array(z.object({ count: z.int(), note: z.string() }))),
  extra: z.json(),
});

const one = select(person, ["name", "born", { address: ["street"] }]).parse({});
expectTypeOf(one.name).toEqualTypeOf<string>();
expectTypeOf(one.born).toEqualTypeOf<Date>();
expectTypeOf(one.address).toEqualTypeOf<{ street: string; zip?: number } | null | undefined>();
expectTypeOf(one.friends?.[0]?.friends?.[0]?.name).toEqualTypeOf<string | undefined>();

expectTypeOf(select(person, ["*"]).parse({}).address).toEqualTypeOf<{
  street?: string;
  zip?: number;
} | null>();

const last = select(person, ["address", { address: ["street"] }, { address: ["zip"] }], {
  prune: true,
});
expectTypeOf(last.parse({})).toEqualTypeOf<{ address: { zip: number } | null }>();

expectTypeOf(
  select(shop, [{ owners: ["id"], stock: ["count"] }], { prune: true }).parse({}),
).toEqualTypeOf<{
  owners?: Set<{ id: number }>;
  stock?: Record<string, { count: number }[]>;
}>();
expectTypeOf(select(shop).parse({}).owners).toEqualTypeOf<
  Set<{ id?: number; name?: string }> | undefined
>();

// @ts-expect-error A misspelt key.
select(person, ["nmae"]);
// @ts-expect-error A misspelt key one level down.
select(person, [{ address: ["stret"] }]);
// @ts-expect-error A misspelt parent.
select(person, [{ adress: ["street"] }]);

const repeat = checked({ args: [z.string(), z.int().default(2)], returns: z.string() }, (text, n) =>
  text.repeat(n),
);
expectTypeOf(repeat("a")).toEqualTypeOf<string>();
// @ts-expect-error An argument of the wrong type.
repeat(1);
// @ts-expect-error A result of the wrong type.
checked({ args: [], returns: z.string() }, () => 1);

const later = checked(
  { args: z.tuple([z.int()], z.int()), returns: z.int() },
  async (a, ...rest) => a + rest.length,
);
expectTypeOf(later(1, 2, 3)).toEqualTypeOf<Promise<number>>();
expectTypeOf(checked({ args: [z.int()] }, (n) => [n])(1)).toEqualTypeOf<number[]>();
