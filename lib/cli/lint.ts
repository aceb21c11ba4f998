import { parseArgs } from "node:util";
import type { Paths } from "../system/paths.ts";
import { readManifest, tool } from "./support/package.ts";
import { progress, runProgram } from "./support/terminal.ts";

export const help = `
Usage: ./task lint [--fix]

Runs Biome, tsc, and each script in package.json whose name starts with "lint:".
  --fix  Format the code, and apply Biome's safe fixes`;

interface LintStep {
  name: string;
  program: string;
  args: string[];
}

function lintSteps(root: string, fix: boolean): LintStep[] {
  const biomeArgs = ["check", "--error-on-warnings", ...(fix ? ["--write"] : [])];
  const scripts = Object.keys(readManifest(root).scripts ?? {});
  return [
    { name: "Biome", program: tool(root, "biome"), args: biomeArgs },
    { name: "tsc", program: tool(root, "tsc"), args: [] },
    ...scripts
      .filter((name) => name.startsWith("lint:"))
      .map((name) => ({ name, program: "npm", args: ["run", "--silent", name] })),
  ];
}

export async function run(args: string[], { root }: Paths): Promise<number> {
  const { values } = parseArgs({ args, options: { fix: { type: "boolean" } } });

  const failed: string[] = [];
  for (const step of lintSteps(root, values.fix ?? false)) {
    progress(`Running ${step.name}`);
    const exitCode = await runProgram(step.program, step.args, { cwd: root });
    if (exitCode !== 0) failed.push(step.name);
  }

  console.log(failed.length === 0 ? "All checks passed." : `Failed: ${failed.join(", ")}`);
  return failed.length === 0 ? 0 : 1;
}
