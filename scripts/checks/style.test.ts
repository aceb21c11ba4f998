import { expect, test } from "vitest";
import { libraryWith } from "./library.fixture.ts";
import { styleProblems } from "./style.ts";

test("the style check finds a wide comment, and a type name with two meanings", () => {
  const root = libraryWith({
    "db/a.ts": `// ${"x".repeat(97)}\n  /** ${"x".repeat(92)} */\nexport interface Job {}`,
    "db/a.test.ts": "class Job {}",
    "jobs/a.ts": 'type Job = 1;\nimport type { Other } from "./b.ts";',
    "jobs/b.ts": "export class Other {}",
  });
  expect(styleProblems(root)).toEqual([
    "db/a.ts:2 is a comment of more than 100 columns",
    "Job names a type in db/a.ts and jobs/a.ts. Share one, or rename one",
  ]);
});
