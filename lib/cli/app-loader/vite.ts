import { join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { stripVTControlCharacters } from "node:util";
import type { InlineConfig, Plugin } from "vite";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import type { App, Component } from "../../system/system.ts";

export const mainFile = (paths: Paths): string => join(paths.app, "src/main.ts");

export const isLibrary = (specifier: string): boolean => /^bothy($|\/)/.test(specifier);

/** What src/main.ts gets when it imports "bothy" under one of the commands. */
export const mainView = "virtual:bothy";

/** Exported by {@link mainView}. A command sets `start` before it loads src/main.ts. */
export interface HandOver {
  start(app: App, components: readonly Component[]): Promise<unknown>;
}

const jsxConfig = (): InlineConfig => ({
  oxc: { jsx: { runtime: "automatic", importSource: "bothy" } },
});

const mainViewCode = `
export * from "bothy";
export const handOver = { start: async () => {} };
export const startSystem = (app, components) => handOver.start(app, components);
`;

/**
 * Hands the `startSystem` call in src/main.ts to the command that loads it. That is how dev can run the file again
 * at each save, and how a test or the build can read what it lists without starting a server.
 */
export function takeOverStart(paths: Paths): Plugin {
  return {
    name: "bothy:take-over-start",
    enforce: "pre",
    config: jsxConfig,
    resolveId: (id) => (id === mainView ? `\0${mainView}` : undefined),
    load: (id) => (id === `\0${mainView}` ? mainViewCode : undefined),
    transform(code, id) {
      if (id !== mainFile(paths)) return undefined;
      return { code: code.replace(/\bfrom\s*(["'])bothy\1/g, `from "${mainView}"`), map: null };
    },
  };
}

/** Resolves "bothy" to the copy that is running this command, be that source or compiled. */
export const thisLibrary = (): Plugin => ({
  name: "bothy:this-library",
  enforce: "pre",
  resolveId: (id) => (isLibrary(id) ? fileURLToPath(import.meta.resolve(id)) : undefined),
});

export const baseConfig = (paths: Paths): InlineConfig => ({
  root: paths.app,
  configFile: false,
  envDir: false,
  publicDir: false,
  logLevel: "silent",
  cacheDir: join(paths.root, "node_modules/.vite"),
  ...jsxConfig(),
});

interface ToolError extends Error {
  id?: string;
  frame?: string;
  loc?: { line?: number };
  errors?: ToolError[];
}

/** An error from Vite or one of its plugins, cut down to the file and the cause. */
export function compileError(paths: Paths, error: unknown, file?: string): BothyError {
  const describe = ({ id = file, loc, message, frame = "" }: ToolError): string => {
    const where =
      id && `${relative(paths.root, id.split("?")[0] ?? id)}${loc?.line ? `:${loc.line}` : ""}`;
    const text = stripVTControlCharacters(`${message}\n${frame}`)
      .replace(/^\s+at .*\n?/gm, "")
      .replaceAll(`${paths.root}/`, "");
    const cause = text.replace(
      /^Failed to load url (\S+) .*/,
      'Cannot find "$1". Does the file exist?',
    );
    return `${where ? `${where}: ` : ""}${cause.replace(/^(Transform|Build) failed with .*\s*/, "").trim()}`;
  };
  const failure = error as ToolError;
  const parts = failure.id === undefined && failure.errors?.length ? failure.errors : [failure];
  return new BothyError("E_COMPILE", parts.map(describe).join("\n\n"));
}
