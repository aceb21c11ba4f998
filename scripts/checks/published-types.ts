import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, mkdtempDisposableSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const root = join(import.meta.dirname, "../..");

/**
 * A scratch copy of the package that has only its declarations. They differ from the source:
 * `@internal` members are gone, and so is any `declare module` that no public file leads to.
 */
export function publishedTypes(): Disposable & { path: string } {
  // Inside the repository, where its dependencies resolve.
  const scratch = mkdtempDisposableSync(join(root, "build.types-"));
  cpSync(join(root, "package.json"), join(scratch.path, "package.json"));
  const flags = [
    "-p",
    "tsconfig.build.json",
    "--emitDeclarationOnly",
    "--outDir",
    join(scratch.path, "dist"),
  ];
  execFileSync(join(root, "node_modules/.bin/tsc"), flags, { cwd: root, stdio: "inherit" });
  return scratch;
}

/** Compiles some files in such a copy, against its types. Returns tsc's output if that fails. */
export function compileErrorsIn(folder: string, include: string[]): string[] {
  const compilerOptions = { customConditions: [] };
  const config = { extends: "../tsconfig.json", compilerOptions, include, exclude: ["dist"] };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(config));
  const tsc = join(root, "node_modules/.bin/tsc");
  const { status, stdout, stderr } = spawnSync(tsc, [], { cwd: folder, encoding: "utf8" });
  return status === 0 ? [] : [`${stdout}${stderr}`];
}
