import { expect, test } from "vitest";
import { fileIdsIn } from "./file-ids.ts";
import { encodeJson } from "./json.ts";

const id = `file_${"0a".repeat(16)}`;
const file = { id, name: "a.txt", type: "text/plain", size: 1 };

test.each([
  encodeJson(file),
  encodeJson({ ...file, $tag: 1 }),
  JSON.stringify(file, null, "\t"),
  `{"size" : 1, "id" : "${id}"}`,
  `{"id"\r\n:\n\t"${id}"}`,
])("the file in %j is found, also inside more JSON", (text) => {
  const inImage = JSON.stringify({ cover: text });
  expect([...fileIdsIn([[text, null, inImage, JSON.stringify(inImage)]])]).toEqual([id, id, id]);
});

test("a bare id names no file", () => {
  expect([...fileIdsIn([[id, JSON.stringify({ fileId: id, note: `id: "${id}"` })]])]).toEqual([]);
});
