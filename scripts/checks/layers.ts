import { globSync, readFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { dirname, join } from "node:path";
import { parseSync } from "rolldown/utils";

/** A folder may import from its own row and the rows before it. */
const rows = [
  ["schema", "html"],
  ["system", "rpc"],
  ["db", "outbound"],
  ["web", "jobs"],
  ["auth", "realtime"],
  ["admin"],
  ["context.ts", "start.ts", "index.ts"],
  ["test", "cli"],
];
const browserSafe = ["schema", "html", "rpc"];
const tooling = /^(vite|vitest|drizzle-kit|fast-check|@tailwindcss|rolldown)($|\/)/;

const folderOf = (file: string): string => file.split("/")[0] ?? "";
const rowOf = (file: string): number => rows.findIndex((row) => row.includes(folderOf(file)));

/** What a file imports, types and dynamic imports included. Its own library's files are given from the root. */
function importsOf(root: string, file: string): string[] {
  const source = readFileSync(join(root, file), "utf8");
  const { staticImports, staticExports, dynamicImports } = parseSync(file, source).module;
  const specifiers = [
    ...staticImports.map(({ moduleRequest }) => moduleRequest.value),
    ...staticExports.flatMap(({ entries }) =>
      entries.flatMap(({ moduleRequest }) => moduleRequest?.value ?? []),
    ),
    ...dynamicImports.map(({ moduleRequest: { start, end } }) => source.slice(start + 1, end - 1)),
  ];
  return [
    ...new Set(specifiers.map((name) => (name.startsWith(".") ? join(dirname(file), name) : name))),
  ];
}

function cycles(graph: Map<string, string[]>): string[] {
  const found: string[] = [];
  const done = new Set<string>();
  const visit = (file: string, trail: string[]): void => {
    if (trail.includes(file))
      found.push(`import cycle: ${[...trail.slice(trail.indexOf(file)), file].join(" → ")}`);
    else if (!done.has(file)) {
      for (const next of graph.get(file) ?? []) visit(next, [...trail, file]);
      done.add(file);
    }
  };
  for (const file of graph.keys()) visit(file, []);
  return found;
}

/** Everything under `root` that breaks the rules of docs/architecture.md. */
export function layerProblems(root: string): string[] {
  const files = globSync("**/*.{ts,tsx}", { cwd: root }).filter(
    (file) => !/\.(test|test-d|fixture)\./.test(file),
  );
  const graph = new Map(files.sort().map((file) => [file, importsOf(root, file)]));
  const problems = [...graph].flatMap(([file, imports]) => {
    if (rowOf(file) < 0) return [`${file} is in no layer`];
    return imports.flatMap((target) => {
      const own = graph.has(target);
      if (own && rowOf(target) > rowOf(file))
        return `${file} imports ${target}, from a later layer`;
      if (/^bothy($|\/)/.test(target))
        return `${file} imports ${target}, and not the file that it needs`;
      const needsNode = own ? !browserSafe.includes(folderOf(target)) : isBuiltin(target);
      if (needsNode && browserSafe.includes(folderOf(file)))
        return `${file} runs in browsers, but imports ${target}`;
      if (tooling.test(target) && rowOf(file) < rows.length - 1)
        return `${file} runs in production, but imports ${target}`;
      return [];
    });
  });
  return [...problems, ...cycles(graph)];
}

if (import.meta.main) {
  const problems = layerProblems(join(import.meta.dirname, "../../lib"));
  for (const problem of problems) console.error(problem);
  process.exitCode = problems.length > 0 ? 1 : 0;
}
