import { mkdtempDisposableSync, readdirSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, test } from "vitest";
import { describeReport, isOverdue, readReport, reportFile, writeReport } from "./report.ts";

const now = Date.UTC(2030, 0, 31, 9, 30);
const ago = (minutes) => now - minutes * 60_000;
const begun = { startedAt: ago(600), intervalMs: 300_000 };

test.each([
  ["a copier that never ran", undefined, true],
  ["a first copy that is under way", { ...begun, startedAt: ago(14) }, false],
  ["a first copy that never came", { ...begun, startedAt: ago(16) }, true],
  ["rounds that never made a copy", { ...begun, unchangedAt: ago(1) }, true],
  ["a recent copy", { ...begun, copiedAt: ago(14) }, false],
  ["a copier that stopped", { ...begun, copiedAt: ago(16) }, true],
  ["an idle app", { ...begun, copiedAt: ago(500), unchangedAt: ago(2) }, false],
  [
    "an idle app whose copier stopped",
    { ...begun, copiedAt: ago(500), unchangedAt: ago(16) },
    true,
  ],
  ["a stretched interval", { ...begun, copiedAt: ago(100), intervalMs: 3_600_000 }, false],
  ["a copy from a clock that was far ahead", { ...begun, copiedAt: ago(-600) }, true],
])("whether it is overdue: %s", (_, report, expected) => {
  expect(isOverdue(report, now)).toBe(expected);
  expect(describeReport(report, now)[0].text.startsWith("OVERDUE")).toBe(expected);
});

test("a report is worded with its ages, its failure and its check", () => {
  const report = {
    ...begun,
    copiedAt: ago(180),
    unchangedAt: ago(6),
    failure: { at: ago(1), message: "No route" },
    check: { at: ago(3 * 1440) },
  };
  expect(describeReport(report, now)).toEqual([
    {
      isBad: false,
      text: "Newest copy: 3 h ago (2030-01-31 06:30 UTC). No change since, as of 6 min ago.",
    },
    { isBad: true, text: "The last try FAILED 1 min ago (2030-01-31 09:29 UTC): No route" },
    { isBad: false, text: "Changes are copied every 5 min." },
    { isBad: false, text: "Weekly check: passed 3 days ago (2030-01-28 09:30 UTC)." },
  ]);
  const checkLine = (check) => describeReport({ ...report, check }, now).at(-1);
  expect(checkLine({ at: ago(1), fault: "" })).toMatchObject({ isBad: true, text: /FAILED/ });
  expect(checkLine({ at: ago(10 * 1440) }).text).toMatch(/^LATE/);
});

test("a report is read back, and one that is damaged never seems newer", () => {
  using folder = mkdtempDisposableSync(join(tmpdir(), "bothy-report-"));
  const paths = { storage: folder.path };
  expect(readReport(paths)).toBeUndefined();
  writeReport(paths, { ...begun, copiedAt: now });
  expect(readReport(paths)).toEqual({ ...begun, copiedAt: now });
  expect(readdirSync(folder.path)).toHaveLength(1);

  for (const text of ["", "null", "[]", '{"startedAt":1', '{"startedAt":1e99,"intervalMs":1}']) {
    writeFileSync(reportFile(paths), text);
    expect(readReport(paths)).toBeUndefined();
  }
  writeFileSync(reportFile(paths), JSON.stringify({ ...begun, copiedAt: "now", later: true }));
  expect(readReport(paths)).toEqual(begun);
});
