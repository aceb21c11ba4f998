import { parseArgs } from "node:util";
import type { Paths } from "../system/paths.ts";
import { idleSystem, loadApp } from "./app-loader/load-app.ts";

export const help = `
Usage: ./task routes [TEXT] [--json]

Lists the routes with their names and features. With TEXT, only the rows that hold it.`;

export async function run(args: string[], paths: Paths): Promise<void> {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: { json: { type: "boolean" } },
  });
  await using loaded = await loadApp(paths);
  const routes = (await idleSystem(loaded.app)).routes
    .map(({ method, path, name = "", kind, feature }) => ({ method, path, name, kind, feature }))
    .filter((route) => Object.values(route).join(" ").includes(positionals.join(" ")));
  if (values.json) return console.log(JSON.stringify(routes, null, 2));
  const rows = [
    ["METHOD", "PATH", "NAME", "KIND", "FEATURE"],
    ...routes.map(Object.values<string>),
  ];
  const width = (column: number): number =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0));
  for (const row of rows)
    console.log(
      row
        .map((cell, column) => cell.padEnd(width(column)))
        .join("  ")
        .trimEnd(),
    );
}
