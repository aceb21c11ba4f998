import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";

export const libraryFolder = join(import.meta.dirname, "../../lib");

/** The text of each source file under a folder, by its path from there. Tests are left out. */
export function sourcesUnder(root: string): Map<string, string> {
  const files = globSync("**/*.{ts,tsx}", { cwd: root })
    .filter((file) => !/\.(test|test-d|fixture)\./.test(file))
    .sort();
  return new Map(files.map((file) => [file, readFileSync(join(root, file), "utf8")]));
}

/** Prints a check's problems, and makes the process fail if there are any. */
export function report(problems: string[]): void {
  for (const problem of problems) console.error(problem);
  process.exitCode = problems.length > 0 ? 1 : 0;
}
