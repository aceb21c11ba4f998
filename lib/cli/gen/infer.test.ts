import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import * as fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { z } from "zod";
import { doc } from "../../db/documents/doc.ts";
import { fromWire } from "../../schema/wire.ts";
import { inferFields } from "./infer.ts";
import { readSamples } from "./samples.ts";

const folder = mkdtempSync(join(tmpdir(), "bothy-gen-test-"));
afterAll(() => rmSync(folder, { recursive: true }));

function infer(content) {
  writeFileSync(join(folder, "sample.json"), content);
  const { fields, notes } = inferFields(readSamples(join(folder, "sample.json")));
  return {
    fields: Object.fromEntries(fields.map(({ name, zod }) => [name, zod])),
    notes: notes.join("\n"),
  };
}

test.each([
  ['1, "x"', "z.union([z.int(),z.string()])"],
  ["1, 2.0", "z.number()"],
  ["1, 9007199254740993", "z.bigint()"],
  ["true, null", "z.boolean().nullable()"],
  ["null", "z.unknown()"],
  ['"a@example.com"', "z.email()"],
  ['"a@example.com", ""', "z.string()"],
  ['"2030-01-31T09:30:00+01:00"', "z.date()"],
  ['"2030-01-31"', "z.iso.date()"],
  ['"https://example.com"', "z.url()"],
  ['"note: hello"', "z.string()"],
  ['[], ["a"]', "z.array(z.string())"],
  ['{"a": 1, "b-c": 1}, {"a": 2}', 'z.object({ "a": z.int(),"b-c": z.int().optional() })'],
  ['{"2030-01-01": 1, "17": 2}', "z.record(z.string(), z.int())"],
])("the values %s are %s", (values, code) => {
  const sources = values.split(/(?<=^[^{]*|\}), /);
  expect(infer(`[${sources.map((value) => `{"x": ${value}}`)}]`).fields).toEqual({ x: code });
});

const records = '[{"a": 1, "Café b": 0}, {"a": 2}]';
const lines = '{"a": 1, "Café b": 0}\r\n\r\n{"a": 2}\r\n';

test.each([
  ["a list", records],
  ["a list with a byte-order mark", `\ufeff${records}`],
  ["UTF-16", Buffer.from(`\ufeff${records}`, "utf16le")],
  ["a record a line", lines],
  ["a list under one key", `{"data": ${records}}`],
])("what some records lack is optional, in %s", (_form, content) => {
  const { fields, notes } = infer(content);
  expect(fields).toEqual({ a: "z.int()", cafeB: "z.int().optional()" });
  expect(notes).toBe('Read 2 records.\nThe key "Café b" became the field cafeB.');
});

test("an id is left to the document, kept as text, or moved aside", () => {
  const ids = ['"0193b1c2-0000-7000-8000-000000000000"', '"abc"', "7"];
  expect(ids.map((id) => infer(`{"id": ${id}}`).fields)).toEqual([
    {},
    { id: "z.string()" },
    { sourceId: "z.int()" },
  ]);
});

test("numbers in quotes and local dates stay text, with a note", () => {
  const { fields, notes } = infer('{"zip": "05067", "day": "01.02.2024"}');
  expect(fields).toEqual({ zip: "z.string()", day: "z.string()" });
  expect(notes).toMatch(/zip is text.*in quotes.*\nday is text.*dates/);
});

test.each([
  ['[\n{"a": 1},\n]', 'sample.json:3: unexpected "]"'],
  ['[\n{"a": NaN}]', 'sample.json:2: unexpected "NaN}]"'],
  ['[{"a": "x', "sample.json:1: unexpected end"],
  ['{"a": 1}\n{"a": 2}\n{a: 3}', 'sample.json:3: unexpected "a: 3}"'],
  ["[".repeat(100_000) + "]".repeat(100_000), "nested too deeply"],
  ["", "has no fields"],
  ['[{"a": 1}, 2]', "Record 2 of"],
  ['{"名前": 1}', 'The key "名前" cannot'],
  ['{"a b": 1, "aB": 2}', "would be one field"],
  [Buffer.from('{"café": 1}', "latin1"), "Save the file as UTF-8"],
])("a file that cannot be used says why (%#)", (content, problem) => {
  expect(() => infer(content)).toThrow(problem);
});

test("the inferred document is valid, and takes every record that it was inferred from", () => {
  const record = fc.record(
    { a: fc.jsonValue({ maxDepth: 3 }), b: fc.jsonValue({ maxDepth: 1 }) },
    { requiredKeys: ["b"] },
  );
  const property = fc.property(fc.array(record, { minLength: 1, maxLength: 4 }), (samples) => {
    // Past 2^53, JSON.parse below would not give what the file says.
    const text = JSON.stringify(samples, (_key, value) =>
      Math.abs(typeof value === "number" && value) > 2 ** 53 ? 0.5 : value,
    );
    const shape = Object.entries(infer(text).fields).map(([name, code]) => [
      name,
      new Function("z", `return ${code}`)(z),
    ]);
    const schema = z.strictObject(Object.fromEntries(shape));
    doc("sample", schema);
    for (const sample of JSON.parse(text)) schema.parse(fromWire(schema, sample));
  });
  fc.assert(property, { seed: 6, numRuns: 200 });
});
