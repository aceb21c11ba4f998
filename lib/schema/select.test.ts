import { expect, test } from "vitest";
import { z } from "zod";
import { explain, select, selectablePaths } from "./index.ts";

const address = z.object({ street: z.string(), zip: z.int() });
const person = z.object({
  name: z.string().min(1),
  nick: z.string().optional(),
  credits: z.int().default(0),
  address,
  get friends() {
    return z.array(person).max(2);
  },
});
const bad = (schema, value) => explain(schema, value).map((problem) => problem.path.join("."));

test("with nothing selected all is optional, deeply, and what is there is still checked", () => {
  expect(select(person).parse({ address: {}, friends: [{ friends: [{}] }] })).toEqual({
    address: {},
    friends: [{ friends: [{}] }],
  });
  expect(bad(select(person), { name: "", friends: [{}, {}, {}] })).toEqual(["name", "friends"]);
  expect(bad(person, {})).toEqual(["name", "address", "friends"]);
});

test("a selected key is required, even one that was optional, and keeps its default", () => {
  expect(bad(select(person, ["name", "nick"]), {})).toEqual(["name", "nick"]);
  expect(select(person, ["credits"]).parse({})).toEqual({ credits: 0 });
});

test("selecting a child does not require its parent", () => {
  const schema = select(person, [{ address: ["street"] }]);
  expect([bad(schema, {}), bad(schema, { address: {} })]).toEqual([[], ["address.street"]]);
  expect(bad(select(person, ["address", { address: ["street"] }]), {})).toEqual(["address"]);
});

test("a star is one whole level", () => {
  expect(bad(select(person, ["*"]), { address: {} })).toEqual(["name", "nick", "friends"]);
  expect(
    bad(select(person, [{ friends: [{ address: ["*"] }] }]), {
      address: {},
      friends: [{ address: {} }],
    }),
  ).toEqual(["friends.0.address.street", "friends.0.address.zip"]);
});

test.each([
  [z.array(address), (item) => [item]],
  [z.set(address), (item) => new Set([item])],
  [z.record(z.string(), address), (item) => ({ key: item })],
  [z.map(z.int(), address), (item) => new Map([[1, item]])],
  [address.nullish(), (item) => item],
  [z.lazy(() => address), (item) => item],
])("a selection passes through containers and wrappers (%#)", (container, wrap) => {
  const schema = select(z.object({ at: container }), [{ at: ["zip"] }]);
  expect(bad(schema, { at: wrap({ zip: 1 }) })).toEqual([]);
  expect(bad(schema, { at: wrap({ street: "a" }) })).toEqual([expect.stringMatching(/zip$/)]);
});

test("a discriminated union keeps its tag", () => {
  const pay = z.discriminatedUnion("by", [
    z.object({ by: z.literal("card"), number: z.string() }),
    z.object({ by: z.literal("bank"), iban: z.string() }),
  ]);
  expect(
    [{ by: "card" }, { by: "bank" }, {}].map((value) => bad(select(pay, ["iban"]), value)),
  ).toEqual([[], ["iban"], ["by"]]);
});

test("the last selection of a key wins", () => {
  expect(
    bad(select(person, [{ address: ["street"] }, { address: ["zip"] }]), { address: {} }),
  ).toEqual(["address.zip"]);
});

test("prune removes what is not mentioned", () => {
  const value = { name: "A", nick: "a", address: { street: "s", zip: 1 } };
  expect(select(person, ["name", { address: ["zip"] }], { prune: true }).parse(value)).toEqual({
    name: "A",
    address: { zip: 1 },
  });
  expect(select(person, ["address"], { prune: true }).parse(value)).toEqual({
    address: value.address,
  });
});

test("a rule across fields runs when the fields are all there", () => {
  const range = z
    .object({ from: z.date(), to: z.date() })
    .refine((v) => v.from.getTime() < v.to.getTime(), { path: ["to"] });
  expect(bad(select(range), { to: new Date(0) })).toEqual([]);
  expect(bad(select(range), { from: new Date(1), to: new Date(0) })).toEqual(["to"]);
});

test("an unknown path throws and lists the paths there are", () => {
  const paths = ["name", "nick", "credits", "address", "address.street", "address.zip", "friends"];
  expect(selectablePaths(person)).toEqual(paths);
  expect(() => select(person, [{ address: ["stret"] }])).toThrow(
    `"address.stret" cannot be selected. Did you mean "address.street"? The selectable paths are: ${paths.join(", ")}.`,
  );
  expect(() => select(person, [{ name: ["length"] }])).toThrow(
    expect.objectContaining({ code: "E_SELECT_UNKNOWN" }),
  );
});

test("the result is an ordinary schema, which JSON Schema describes", () => {
  const json = z.toJSONSchema(
    select(address.meta({ id: "SelectedAddress", description: "Where" }), ["zip"]),
  );
  expect(json).toMatchObject({ description: "Where", required: ["zip"] });
});
