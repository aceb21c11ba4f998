import { execFileSync } from "node:child_process";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { parseServer, shellLine } from "./ssh.ts";

test.each([
  ["example.com", { admin: "root", host: "example.com" }],
  ["ubuntu@192.0.2.7:2222", { admin: "ubuntu", host: "192.0.2.7", port: "2222" }],
  ["my_alias", { admin: "root", host: "my_alias" }],
  ["[2001:db8::1]:22", { admin: "root", host: "2001:db8::1", port: "22" }],
])("SERVER=%s is understood", (text, server) => {
  expect(parseServer(text)).toEqual(server);
});

test.each([
  "-v",
  "-v@example.com",
  "a@-v",
  "example.com; ls",
  "https://example.com",
  "example.com:ssh",
  "a b",
])("SERVER=%s is refused, with the forms that work", (text) => {
  expect(() => parseServer(text)).toThrow(/is not an SSH address.*ubuntu@example\.com/);
});

test("any words come out of a shell as they went in", async () => {
  const word = fc.string({ unit: fc.constantFrom(..."ab '\"\\$`;&|<>*?~#!(){}[]=\n\té-") });
  const words = await fc.sample(word, { seed: 7, numRuns: 500 });
  const printed = execFileSync("sh", ["-c", shellLine(["printf", "%s\\0", ...words])], {
    encoding: "utf8",
  });
  expect(printed.split("\0").slice(0, -1)).toEqual(words);
});
