import { expect, test } from "vitest";
import { readableLine } from "./log-line.ts";

test("an entry is shown with its date, and its text cannot steer the terminal", () => {
  const line = JSON.stringify({
    level: "warn",
    time: "2030-06-15T12:00:00",
    pid: 7,
    msg: "a\u001b[2Jb",
    port: 8081,
  });
  expect(readableLine(line)).toMatch(/^2030-06-15 .*12:00:00.*warn.* a\\x1b\[2Jb.* port=8081/);
});

test.each(["    at main (src/main.ts:3:1)", "null", '{"other":1}', ""])(
  "%j, which is no entry, is kept",
  (line) => {
    expect(readableLine(line)).toBe(line);
  },
);
