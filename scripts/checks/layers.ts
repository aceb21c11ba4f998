// Holds lib/ to the layers that docs/architecture.md describes.
import { isBuiltin } from "node:module";
import { dirname, join } from "node:path";
import { parseSync } from "rolldown/utils";
import { libraryFolder, report, sourcesUnder } from "./library-files.ts";

/** Rows of folders and files. Each may import from its own row and from the rows before it. */
type Layers = string[][];

const libraryLayers: Layers = [
  ["schema", "html"],
  ["system", "rpc"],
  ["storage"],
  ["db", "outbound"],
  ["web", "jobs", "backups"],
  ["auth", "realtime"],
  ["admin"],
  ["context.ts", "start.ts", "index.ts"],
  ["test", "cli"],
];

const dbLayers: Layers = [
  ["db/engines"],
  ["db/documents"],
  ["db/store"],
  ["db/queries"],
  ["db/writes"],
  ["db/log"],
  ["db/files", "db/rules"],
  ["db/search"],
  ["db/lists"],
  ["db/following", "db/migrations"],
  ["db/settings.ts", "db/use-db.ts", "db/index.ts"],
];

const runInBrowsers = ["schema", "html", "rpc"];
const tooling = /^(vite|vitest|drizzle-kit|fast-check|@tailwindcss|rolldown)($|\/)/;
const mayUseTooling = ["test", "cli"];
const adapters = ["db/engines/sqlite", "db/engines/postgres"];
/** Some commands are about one engine, such as a backup of SQLite. */
const mayUseAdapters = ["db/engines", "cli"];

/** Knowledge that must stay in a few places, each with a pattern that gives it away. */
const confined = [
  { what: "the log's table", pattern: /_bothy_log\b/, to: ["db/log", "db/engines"] },
  { what: "Zod's internals", pattern: /\b_zod\b/, to: ["schema/zod-internals.ts"] },
  {
    what: "Drizzle's internals",
    pattern: /Symbol\.for\("drizzle:/,
    to: ["db/queries/drizzle-internals.ts"],
  },
];

const isIn = (file: string, places: string[]): boolean =>
  places.some((place) => file === place || file.startsWith(`${place}/`));

/** -1 for a file that is in none of the rows. */
const rowOf = (layers: Layers, file: string): number => layers.findIndex((row) => isIn(file, row));

const isInNoLayer = (file: string): boolean =>
  rowOf(libraryLayers, file) < 0 || (isIn(file, ["db"]) && rowOf(dbLayers, file) < 0);

const isLater = (layers: Layers, target: string, file: string): boolean =>
  rowOf(layers, file) >= 0 && rowOf(layers, target) > rowOf(layers, file);

/** What a file imports, types and dynamic imports included. Our own files are given from lib/. */
function importsOf(file: string, source: string): string[] {
  const { staticImports, staticExports, dynamicImports } = parseSync(file, source).module;
  const specifiers = [
    ...staticImports.map(({ moduleRequest }) => moduleRequest.value),
    ...staticExports.flatMap(({ entries }) =>
      entries.flatMap(({ moduleRequest }) => moduleRequest?.value ?? []),
    ),
    // The span includes the quotes.
    ...dynamicImports.map(({ moduleRequest: { start, end } }) => source.slice(start + 1, end - 1)),
  ];
  const targets = specifiers.map((name) =>
    name.startsWith(".") ? join(dirname(file), name) : name,
  );
  return [...new Set(targets)];
}

function importProblem(file: string, target: string, isOurs: boolean): string | undefined {
  if (isOurs && (isLater(libraryLayers, target, file) || isLater(dbLayers, target, file))) {
    return `${file} imports ${target}, from a later layer`;
  }
  if (isIn(target, ["bothy"])) return `${file} imports ${target}, and not the file that it needs`;
  if (isIn(target, adapters) && !isIn(file, mayUseAdapters)) {
    return `${file} must serve both engines, but imports ${target}`;
  }
  const needsNode = isOurs ? !isIn(target, runInBrowsers) : isBuiltin(target);
  if (needsNode && isIn(file, runInBrowsers)) {
    return `${file} runs in browsers, but imports ${target}`;
  }
  if (tooling.test(target) && !isIn(file, mayUseTooling)) {
    return `${file} runs in production, but imports ${target}`;
  }
  return undefined;
}

function cycles(importsByFile: Map<string, string[]>): string[] {
  const found: string[] = [];
  const visited = new Set<string>();
  function visit(file: string, trail: string[]): void {
    if (trail.includes(file)) {
      found.push(`import cycle: ${[...trail.slice(trail.indexOf(file)), file].join(" → ")}`);
    } else if (!visited.has(file)) {
      for (const next of importsByFile.get(file) ?? []) visit(next, [...trail, file]);
      visited.add(file);
    }
  }
  for (const file of importsByFile.keys()) visit(file, []);
  return found;
}

export function layerProblems(root: string): string[] {
  const sources = sourcesUnder(root);
  const importsByFile = new Map<string, string[]>();
  const problems: string[] = [];
  for (const [file, source] of sources) {
    const imports = importsOf(file, source);
    importsByFile.set(file, imports);
    if (isInNoLayer(file)) {
      problems.push(`${file} is in no layer`);
      continue;
    }
    for (const target of imports) {
      const problem = importProblem(file, target, sources.has(target));
      if (problem) problems.push(problem);
    }
    for (const { what, pattern, to } of confined) {
      if (!pattern.test(source) || isIn(file, to)) continue;
      problems.push(`${file} knows ${what}. Leave that to ${to.join(" and ")}`);
    }
  }
  return [...problems, ...cycles(importsByFile)];
}

if (import.meta.main) report(layerProblems(libraryFolder));
