import { afterEach, expect, test, vi } from "vitest";
import { z } from "zod";
import { pinpoint } from "./index.ts";

const plain = (schema, value) => pinpoint(schema, value, { color: false });
afterEach(() => vi.unstubAllEnvs());

test("carets stand under each bad part, with what was expected", () => {
  const schema = z.strictObject({
    name: z.string(),
    email: z.email().optional(),
    tags: z.set(z.string()),
    address: z.object({ street: z.string(), zip: z.int() }),
  });
  const value = {
    name: "Ada",
    emial: "a@example.com",
    tags: new Set(["a", 2]),
    address: { zip: "x" },
  };
  expect(plain(schema, value)).toBe(`{
  name: "Ada",
  emial: "a@example.com",
  ^^^^^ Unknown key "emial". Did you mean "email"?
  tags: Set [
    "a",
    2,
    ^ expected string, received number
  ],
  address: {
    zip: "x",
         ^^^ expected number, received string
    street: (missing),
            ^^^^^^^^^ expected string, received undefined
  },
}`);
  expect(plain(z.string(), 1n)).toBe("1n\n^^ expected string, received bigint");
  expect(plain(z.string(), "fine")).toBe("");
});

test("a large or circular value is elided round its bad part", () => {
  const rows = Array.from({ length: 5000 }, (_, id) => ({ id, text: "x".repeat(5000) }));
  rows[0].self = rows;
  rows[4000].id = "late";
  const text = plain(z.array(z.object({ id: z.int() })), rows);
  expect(text).toMatch(/… 3994 more\n {2}\{\n {4}id: "late",\n {8}\^{6} expected number/);
  expect(text.length).toBeLessThan(1200);
  expect(plain(z.array(z.string()), Array(90).fill(0)).split("\n").length).toBeLessThan(60);
});

test("secrets are masked, whether good, bad, nested or misspelt", () => {
  const pin = z.string().max(4).meta({ secret: true });
  const schema = z.strictObject({
    password: z.string().optional(),
    pin: pin.optional(),
    cards: z.array(z.object({ code: pin.nullable() })),
    apiKey: z.object({ n: z.int() }),
    url: z.int(),
  });
  const text = plain(schema, {
    pasword: "hide1",
    pin: "hide22",
    cards: [{ code: "hide" }],
    apiKey: { n: "hide3" },
    url: "postgres://app:hide4@example.com/db",
  });
  expect(text).toContain("pin: [secret],\n       ^^^^^^^^ Too big");
  expect(text).not.toContain("hide");
});

test("a value cannot write to the terminal, and colour follows the environment", () => {
  expect(plain(z.object({ a: z.int() }), { a: "\x1b[2J", "\x1b[2J": 1 })).not.toContain("\x1b");
  vi.stubEnv("FORCE_COLOR", "1");
  expect(pinpoint(z.int(), "x")).toContain("\x1b[31m^^^");
  vi.stubEnv("FORCE_COLOR", "");
  expect(pinpoint(z.int(), "x")).not.toContain("\x1b");
});
