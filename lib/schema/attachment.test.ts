import { expect, test } from "vitest";
import { attachment } from "./attachment.ts";

test.each([
  ["image/*", "image/png", true],
  ["image/*", "image/svg+xml", false],
  ["image/svg+xml", "image/svg+xml", true],
  ["IMAGE/JPG", "image/jpeg", true],
  ["text/xml", "application/xml", true],
  ["text/plain", "text/markdown", true],
  ["text/plain", "text/html", false],
  ["text/csv", "text/plain", false],
])("a field for %s takes a file of the type %s: %s", (listed, type, isTaken) => {
  const file = { id: `file_${"0".repeat(32)}`, name: "a", type, size: 1 };
  expect(attachment({ types: [listed] }).safeParse(file).success).toBe(isTaken);
});

test.each([
  [{ maxByte: 1 }, 'Did you mean "maxBytes"'],
  [{ maxBytes: 0.5 }, "a whole number"],
  [{ types: "image/*" }, "must list media types"],
  [{ types: [".pdf"] }, "must list media types"],
  [{ public: "yes" }, "true or false"],
])("the options %j are refused", (options, message) => {
  expect(() => attachment(options)).toThrow(message);
});
