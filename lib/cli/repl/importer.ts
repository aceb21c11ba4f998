// The REPL's `import`. Left to Node, it would load a second copy of the app's files and of the
// library, with state of their own.
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { join, relative, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import * as jsxRuntime from "../../html/jsx-runtime.ts";
import * as library from "../../index.ts";
import * as rpc from "../../rpc/index.ts";
import { BothyError } from "../../schema/error.ts";
import * as schema from "../../schema/index.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Paths } from "../../system/paths.ts";
import type { ReplTarget } from "./protocol.ts";

/** Takes what `import()` does, and then the exports that a declaration names, which must exist. */
type Importer = (
  specifier: unknown,
  options?: ImportCallOptions,
  names?: string[],
) => Promise<object>;

const entryPoints = new Map<string, object>([
  ["bothy", library],
  ["bothy/schema", schema],
  ["bothy/rpc", rpc],
  ["bothy/jsx-runtime", jsxRuntime],
]);

/** As in "./src/ui.tsx", "src/ui.tsx", "/srv/app/src/ui.tsx", a file's URL, or "#ui". */
const filePath = /^(\.{0,2}\/|src\/|file:|#)/;
const scriptExtension = /\.[cm]?[jt]sx?$/;

/** Finds the project's packages, as this file is under its node_modules/ or its build/. */
const importByNode = (specifier: string, options?: ImportCallOptions): Promise<object> =>
  import(/* @vite-ignore */ specifier, options);

function pathOf(specifier: string, paths: Paths): string {
  if (specifier.startsWith("file:")) return fileURLToPath(specifier);
  if (!specifier.startsWith("#")) return specifier;
  // A name from "imports" in the project's package.json.
  return createRequire(join(paths.root, "package.json")).resolve(specifier);
}

async function importFile(
  target: ReplTarget,
  paths: Paths,
  specifier: string,
  options?: ImportCallOptions,
): Promise<object> {
  const path = pathOf(specifier, paths);
  const source = join(paths.app, "src");
  // A path is from the project's folder. Failing that it is from src/, as when it is copied from
  // src/main.ts.
  const files = [resolve(paths.app, path), resolve(source, path)];
  const nameOf = (file: string): string => relative(source, file).replace(scriptExtension, "");

  const modules = target.modules();
  for (const file of files) {
    const name = [nameOf(file), `${nameOf(file)}/index`].find((key) => Object.hasOwn(modules, key));
    if (name) return modules[name] as object;
    if (existsSync(file)) break;
  }

  const file = files.find((candidate) => existsSync(candidate)) ?? resolve(paths.app, path);
  if (target.importFile) return target.importFile(file);
  // JSON imports nothing, and a package's file is Node's to load in any case.
  if (file.endsWith(".json") || file.includes("/node_modules/")) {
    return importByNode(pathToFileURL(file).href, options);
  }
  if (existsSync(file)) {
    const message =
      `The app has not loaded ${JSON.stringify(specifier)} at start. In production the REPL ` +
      "cannot load it, as it would get second copies of bothy and the app's files. " +
      "Type its code here, or run it as a script with ./task run.";
    throw new BothyError("E_REPL", message);
  }

  const hint =
    didYouMean(nameOf(file), Object.keys(modules)) ||
    " In production, the REPL has the files that src/main.ts loads at start.";
  throw new BothyError("E_REPL", `The app has no module ${JSON.stringify(specifier)}.${hint}`);
}

export function createImporter(target: ReplTarget, paths: Paths): Importer {
  return async (typedSpecifier, options, names = []) => {
    const specifier = String(typedSpecifier);
    const module = filePath.test(specifier)
      ? await importFile(target, paths, specifier, options)
      : (entryPoints.get(specifier) ?? (await importByNode(specifier, options)));

    const missing = names.find((name) => !Object.hasOwn(module, name));
    if (missing === undefined) return module;
    const hint = didYouMean(missing, Object.keys(module)) || " If it is a type, use `import type`.";
    throw new BothyError("E_REPL", `${specifier} has no export ${JSON.stringify(missing)}.${hint}`);
  };
}
