import { parseArgs } from "node:util";
import type { Paths } from "../system/paths.ts";
import { idleSystem, loadApp } from "./app-loader/load-app.ts";

export const help = `
Usage: ./task routes [TEXT] [--json]

Lists the routes with their names and features. With TEXT, only the rows that hold it.`;

/** Prints rows with each column as wide as its longest cell. */
function printColumns(rows: string[][]): void {
  const widthOf = (column: number): number =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0));

  for (const row of rows) {
    const cells = row.map((cell, column) => cell.padEnd(widthOf(column)));
    console.log(cells.join("  ").trimEnd());
  }
}

export async function run(args: string[], paths: Paths): Promise<void> {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: { json: { type: "boolean" } },
  });
  const filterText = positionals.join(" ");

  await using loaded = await loadApp(paths);
  const sys = await idleSystem(loaded.app);
  const routes = sys.routes
    .map(({ method, path, name = "", kind, feature }) => ({ method, path, name, kind, feature }))
    .filter((route) => Object.values(route).join(" ").includes(filterText));

  if (values.json) {
    console.log(JSON.stringify(routes, null, 2));
  } else {
    const headings = ["METHOD", "PATH", "NAME", "KIND", "FEATURE"];
    printColumns([headings, ...routes.map((route) => Object.values(route))]);
  }
}
