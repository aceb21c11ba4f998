import { expect, test, vi } from "vitest";
import { chooseCopy, parseAt } from "./choose-copy.ts";
import { describeCopy } from "./copies.ts";
import { sftpDestination } from "./sftp.ts";

const copies = ["30T23:59:59.500", "31T09:25:10.200", "31T09:30:20.700", "31T23:00:00.000"].map(
  (time, place) => ({
    id: `${place}`.repeat(64),
    time: new Date(`2030-01-${time}Z`),
    isComplete: true,
  }),
);

const later = Date.parse("2031-01-01");

test.each([
  ["latest", 3],
  ["2030-01-30", 0],
  ["2030-01-31 09:30", 1],
  ["2030-01-31 09:31 UTC", 2],
  ["2030-01-31T09:30:20Z", 2],
  ["2030-01-31T09:30:20.699Z", 1],
  ["2030-01-31T10:30+01:00", 1],
  ["2030-01-31 04:31:00 -0500", 2],
  ["2030-01-31T15:01+05:30", 2],
  ["2099-01-01", 3],
  ["11111111", 1],
])("--at %s chooses the newest copy that is not later", (at, place) => {
  expect(chooseCopy(copies, at, later)).toBe(copies[place]);
});

test("the time and the id that a copy is listed with both choose it", () => {
  for (const copy of copies) {
    const [time, id] = describeCopy(copy).split(/ \(|\)/);
    expect([chooseCopy(copies, time, later), chooseCopy(copies, id)]).toEqual([copy, copy]);
  }
});

test("copies that are dated after now are passed over, with a word on it, unless named", () => {
  using warning = vi.spyOn(console, "error").mockImplementation(() => {});
  const now = Date.parse("2030-01-31T09:28Z");
  expect(chooseCopy(copies, "latest", now)).toBe(copies[2]);
  expect(warning).toHaveBeenCalledWith(expect.stringContaining("23:00:00 UTC (33333333)"));
  expect(chooseCopy(copies, "33333333", now)).toBe(copies[3]);
});

test("a time may be counted back from now", () => {
  expect(parseAt("2 hours ago", 1e9)).toEqual({ time: 1e9 - 7_200_000 });
  expect(parseAt("1 Day ago", 1e9)).toEqual({ time: 1e9 - 86_400_000 });
});

test.each(["", "yesterday", "09:30", "2030-02-30", "2030-13-01", "2030-01-31 25:00", "1/2/2030"])(
  "--at %j is refused rather than guessed at",
  (at) => expect(() => parseAt(at)).toThrow("cannot read"),
);

test("where no copy fits, the error lists those that there are", () => {
  expect(() => chooseCopy(copies, "2030-01-29")).toThrow("2030-01-30 23:59:59 UTC (00000000)");
  expect(() => chooseCopy(copies, "abcdef12")).toThrow("no copy with the id abcdef12");
  expect(() => chooseCopy([], "latest")).toThrow("no copies");
});

test.each([
  ["sftp:ann@example.com:/srv/shop", ["ann@example.com"]],
  ["sftp:store:shop", ["store"]],
  ["sftp://ann@example.com:23//srv/shop", ["-p", "23", "ann@example.com"]],
  ["sftp://ann@[2001:db8::1]:23/shop", ["-p", "23", "ann@2001:db8::1"]],
  ["s3:example.com/shop", undefined],
])("ssh is told where %s is", (repository, destination) => {
  expect(sftpDestination(repository)).toEqual(destination);
});
