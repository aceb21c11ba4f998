// Where the library and a project keep their package.json and their programs.
import { existsSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { BothyError } from "../../schema/error.ts";

/** The parts of a package.json that the commands read. */
export interface Manifest {
  name?: string;
  version?: string;
  files?: string[];
  scripts?: Record<string, string>;
  dependencies?: Record<string, string>;
  devDependencies?: Record<string, string>;
  /** A version to force on every package, or versions to force under the package that is named. */
  overrides?: Record<string, string | Record<string, unknown>>;
}

/** The folder of the library itself: the repository, or node_modules/bothy. */
export const libraryRoot = resolve(import.meta.dirname, "../../..");

/** The script that runs a command, for starting one in a process of its own. */
export const cliScript = join(libraryRoot, "bin/bothy.js");

const byteOrderMark = /^\ufeff/;

/** Returns the package.json in a folder, or an empty one if there is none. */
export function readManifest(folder: string): Manifest {
  const file = join(folder, "package.json");
  return existsSync(file) ? JSON.parse(readFileSync(file, "utf8").replace(byteOrderMark, "")) : {};
}

/** Refuses a folder that Vite cannot work in: it reads a path as a URL. */
export function checkProjectPath(folder: string): void {
  if (!/[#?]/.test(folder)) return;
  throw new BothyError(
    "E_USAGE",
    `A project's path cannot hold # or ?, and ${folder} does. Use another folder.`,
  );
}

/** Returns the path of a program that one of the project's packages installs, such as tsc. */
export const tool = (root: string, name: string): string => join(root, "node_modules/.bin", name);
