import { attachment, feature } from "bothy";
import { expect, test } from "vitest";
import { z } from "zod";
import { mostFileBytes } from "./file-fields.ts";
import { echo, png, shareApp } from "./uploads.fixture.tsx";

const file = attachment({ maxBytes: 1000 });
const folder = z.object({
  icon: file.optional(),
  get folders() {
    return z.array(folder);
  },
});
const named = (name) => expect.objectContaining({ name });

const cases = [
  [
    z.object({ a: z.tuple([file, file]) }),
    { a: [png("1"), png("2")] },
    { a: [named("1"), named("2")] },
  ],
  [z.object({ a: z.set(file).transform((set) => [...set]) }), { a: png("1") }, { a: [named("1")] }],
  [z.object({ a: z.preprocess((value) => value, file) }), { a: png("1") }, { a: named("1") }],
  [z.object({ a: z.union([z.url(), file]) }), { a: png("1") }, { a: named("1") }],
  [
    z.object({ a: z.union([file, z.url()]) }),
    { a: "https://a.example" },
    { a: "https://a.example" },
  ],
  [z.object({ a: file }).and(z.object({ b: file.nullable() })), { a: png("1") }, { a: named("1") }],
  [
    z.object({ "a.b": file.refine(({ size }) => size > 1) }),
    { "a.b": png("1") },
    { "a.b": named("1") },
  ],
  [
    z.object({ rows: z.array(z.object({ a: file.optional() })) }),
    { "rows[][a]": [new File([], ""), png("1")] },
    { rows: [{}, { a: named("1") }] },
  ],
  [
    folder,
    { "folders.0.folders.0.folders.0.icon": png("1") },
    { folders: [{ folders: [{ folders: [{ icon: named("1"), folders: [] }] }] }] },
  ],
];

const shared = shareApp({
  features: [feature({ routes: cases.map(([form], index) => echo(`/${index}`, form)) })],
});

test.each([...cases.keys()])("a file finds its field in any kind of schema (%i)", async (index) => {
  const [, fields, expected] = cases[index];
  expect(await (await shared.app.browser().post(`/${index}`, fields)).json()).toEqual(expected);
});

test.each([
  [z.object({ a: file, b: file.optional(), c: z.string() }), 2000],
  [z.object({ a: z.array(file).max(3) }), 3000],
  [z.object({ a: z.array(z.object({ b: z.array(file).length(2) })).max(3) }), 6000],
  [z.object({ a: z.array(z.object({ b: z.array(file) })) }), 20_000],
  [z.union([z.object({ a: file }), z.object({ b: attachment({ maxBytes: 5000 }) })]), 5000],
])("a form's limit is the most that its files can add up to (%#)", (form, bytes) => {
  expect(mostFileBytes(form)).toBe(bytes);
});
