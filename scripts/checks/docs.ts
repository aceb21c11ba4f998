// Holds the manual against the code: its examples compile, its links and paths lead somewhere, and
// every error code has an entry.

import { cpSync, existsSync, globSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { report } from "./library-files.ts";
import { compileErrorsIn, publishedTypes } from "./published-types.ts";

const root = join(import.meta.dirname, "../..");
const read = (file: string): string => readFileSync(join(root, file), "utf8");
const pages = ["README.md", ...globSync("docs/**/*.md", { cwd: root })];
const withoutCode = (page: string): string => read(page).replace(/^```.*?^```/gms, "");

/** The manual's examples use these fields beside the template's own. */
const exampleFields =
  "foo: z.string().optional(), tags: z.set(z.string()).optional(), credits: z.int().min(0).default(0),";

/**
 * Each ts or tsx block is compiled as a file in the template's src/feat/, against the types that
 * are published.
 */
function typeProblems(): string[] {
  using scratch = publishedTypes();
  cpSync(join(root, "template/src"), scratch.path, { recursive: true });
  writeFileSync(
    join(scratch.path, "schema.ts"),
    read("template/src/schema.ts").replace("joinedAt:", `${exampleFields} $&`),
  );
  // The tutorial's blocks make up another app, which its own test builds.
  for (const page of pages.filter((name) => name !== "docs/tutorial.md")) {
    const text = read(page);
    for (const { 1: extension, 2: code, index } of text.matchAll(/^```(tsx?)\n(.*?)^```/gms)) {
      const line = text.slice(0, index).split("\n").length;
      // Padded, so that an error's line is its line in the page.
      writeFileSync(
        join(scratch.path, "feat", `${basename(page)}.${line}.${extension}`),
        `${"\n".repeat(line)}${code}export {};`,
      );
    }
  }
  return compileErrorsIn(scratch.path, ["**/*"]).map((errors) =>
    errors.replace(/^feat\/(.*\.md)\.\d+\.tsx?/gm, "$1"),
  );
}

function linkProblems(page: string): string[] {
  return [...withoutCode(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].flatMap(
    ([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      if (!existsSync(join(root, target))) return `${page}: ${link} leads nowhere`;
      if (!anchor) return [];
      const headings = [...withoutCode(target).matchAll(/^#+ (.*)/gm)].map(([, title = ""]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, "")
          .replaceAll(" ", "-"),
      );
      return headings.includes(anchor) ? [] : `${page}: ${link} names no heading`;
    },
  );
}

/** Such as `db/log/` or `start.ts`. */
const codePath = /`([\w.-]+(?:\/[\w.-]+)*(?:\/|\.[jt]sx?))`/g;

/** The page on the architecture names the repository's files, most of them from lib/. */
function pathProblems(): string[] {
  const page = "docs/architecture.md";
  // A name with no folder before it, as in "`web/` holds `routing/`", may be at any depth.
  const exists = (path: string): boolean => {
    const isBareName = !path.slice(0, -1).includes("/");
    const places = isBareName ? ["", "lib/**/", "scripts/"] : ["", "lib/", "template/"];
    const patterns = places.map((place) => place + path);
    return path === "dist/" || globSync(patterns, { cwd: root }).length > 0;
  };
  return [...withoutCode(page).matchAll(codePath)]
    .filter(([, path = ""]) => !exists(path))
    .map(([named]) => `${page}: ${named} does not exist`);
}

function errorCodeProblems(): string[] {
  const codesIn = (text: string): Set<string> => new Set(text.match(/\bE_[A-Z][A-Z_]*[A-Z]\b/g));
  const sources = globSync("lib/**/*.{ts,tsx}", { cwd: root }).filter(
    (file) => !/\.(test|test-d|fixture)\./.test(file),
  );
  const raised = codesIn(
    sources.map((file) => read(file).replace(/\/\*\*.*?\*\//gs, "")).join("\n"),
  );
  const listed = codesIn(
    read("docs/errors.md")
      .match(/^\|[^|]*/gm)
      ?.join("\n") ?? "",
  );
  return [
    ...[...raised.difference(listed)].map((code) => `docs/errors.md has no entry for ${code}`),
    ...[...listed.difference(raised)].map(
      (code) => `docs/errors.md lists ${code}, which nothing raises`,
    ),
  ];
}

report([
  ...typeProblems(),
  ...pages.flatMap(linkProblems),
  ...pathProblems(),
  ...errorCodeProblems(),
]);
