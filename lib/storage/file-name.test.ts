import { expect, test } from "vitest";
import { seededRandom } from "../db/migrations/histories.fixture.ts";
import { cleanFileName } from "./file-name.ts";

test.each([
  ["résumé – 履歴書.pdf", "résumé – 履歴書.pdf"],
  ["re\u0301sume\u0301.pdf", "résumé.pdf"],
  ['say "hi"; 100%.txt', 'say "hi"; 100%.txt'],
  ["👩\u200d💻.png", "👩\u200d💻.png"],
  [".env", ".env"],
  ["../../notes/a.txt", "a.txt"],
  ["C:\\Users\\Ann\\a.txt", "a.txt"],
  ["folder/", "folder"],
  [" a\r\nb\0.txt ", "ab.txt"],
  ["photo\u202egpj.exe", "photogpj.exe"],
  ["\ud800.txt", "\ufffd.txt"],
  ["", "file"],
  ["a/..", "file"],
  [" \u200d\t", "file"],
  [`${"a".repeat(300)}.tar.gz`, `${"a".repeat(248)}.tar.gz`],
  [`${"😀".repeat(300)}.png`, `${"😀".repeat(62)}.png`],
])("name %# is cleaned", (sent, cleaned) => {
  expect(cleanFileName(sent)).toBe(cleaned);
});

test("any text gives a name that a file can have, and that stays as it is", () => {
  const { below, pick } = seededRandom(1);
  const pieces = [..."./\\ \n\0e\u0301😀\u202e\u2028", "\ud83d", ".".repeat(260), "é".repeat(130)];
  for (let round = 0; round < 2000; round++) {
    const name = cleanFileName(Array.from({ length: below(8) }, () => pick(pieces)).join(""));
    expect(name).not.toMatch(/^\.*$|[/\\\p{Cc}\p{Cs}\u202e\u2028]/u);
    expect(Buffer.byteLength(name)).toBeLessThanOrEqual(255);
    expect(cleanFileName(name)).toBe(name);
  }
});
