import { expect, test } from "vitest";
import { z } from "zod";
import { doc } from "../../db/documents/doc.ts";
import { ref } from "../../db/documents/ref.ts";
import { parseFields } from "./fields.ts";
import { knownDocumentsIn } from "./known-documents.ts";
import { labelFieldOf, resolveRefs } from "./refs.ts";

const text = z.string();
const user = doc("user", { email: z.email(), phone: text });
const existing = knownDocumentsIn({ user, postDoc: doc("blogPost", { title: text }), other: 1 });
const own = { name: "note", exportName: "noteDoc", fields: [] };
const resolve = (...args: string[]) => resolveRefs(parseFields(args, []), existing, own);

test("a ref names a document by its name in any spelling, or by its export", () => {
  const fields = resolve("a:ref:blog-post", "b:ref:postDoc?", "authorId:REF:User", "c:ref:note?");
  expect(fields.map(({ label, zod }) => `${label}: ${zod}`)).toEqual([
    "A: ref(postDoc)",
    'B: ref(postDoc, { onDelete: "set null" }).optional()',
    "Author: ref(user)",
    'C: ref(() => noteDoc, { onDelete: "set null" }).optional()',
  ]);
});

test("the key of a related document clashes with no field and no other key", () => {
  const keys = resolve("a:ref:user", "aDoc:ref:user").map(({ relatedKey }) => relatedKey);
  expect(keys).toEqual(["aDocDoc", "aDocDocDoc"]);
});

test.each([
  ["a:ref", "as in a:ref:user"],
  ["a:ref:optional", "as in a:ref:user"],
  ["a:ref:user:unique", 'only ":optional"'],
  ["a:ref:other", "Generate that document first, or choose one of user, blogPost, note."],
  ["a:ref:note", "Write a:ref:note:optional"],
])("%s is refused", (field, problem) => {
  expect(() => resolve(field)).toThrow(problem);
});

test.each([
  ["thing", { code: text, title: text.optional() }, "title"],
  ["thing", { note: text.optional(), owner: ref(user), size: z.int(), code: text }, "code"],
  ["thing", { name: text.meta({ secret: true }), apiKey: text, hash: text }, undefined],
  ["user", { email: z.email(), phone: text }, undefined],
  ["user", { email: z.email(), displayName: text }, "displayName"],
])("the label of %s number %$ is public text", (name, fields, expected) => {
  const [target] = knownDocumentsIn({ target: doc(name, fields) });
  expect(labelFieldOf(target)?.name).toBe(expected);
});
