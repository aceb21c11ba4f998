import { parseArgs } from "node:util";
import type { Paths } from "../system/paths.ts";
import { readManifest, tool } from "./support/package.ts";
import { progress, runProgram } from "./support/terminal.ts";

export const help = `
Usage: ./task lint [--fix]

Runs Biome, tsc, and each script in package.json whose name starts with "lint:".
  --fix  Format the code, and apply Biome's safe fixes`;

export async function run(args: string[], { root }: Paths): Promise<number> {
  const { values } = parseArgs({ args, options: { fix: { type: "boolean" } } });
  const scripts = Object.keys(readManifest(root).scripts ?? {}).filter((name) =>
    name.startsWith("lint:"),
  );
  const checks: [string, string, string[]][] = [
    [
      "Biome",
      tool(root, "biome"),
      ["check", "--error-on-warnings", ...(values.fix ? ["--write"] : [])],
    ],
    ["tsc", tool(root, "tsc"), []],
    ...scripts.map((name): [string, string, string[]] => [name, "npm", ["run", "--silent", name]]),
  ];
  const failed: string[] = [];
  for (const [name, program, flags] of checks) {
    progress(`Running ${name}`);
    if ((await runProgram(program, flags, { cwd: root })) !== 0) failed.push(name);
  }
  console.log(failed.length === 0 ? "All checks passed." : `Failed: ${failed.join(", ")}`);
  return failed.length === 0 ? 0 : 1;
}
