// Runs the app's TypeScript inside a command's process. A Vite server, which opens no port,
// compiles each module, and Vite's module runner evaluates it. Unlike Node, the runner can forget a
// module, which is how dev reloads.
import { existsSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { createServer, type DevEnvironment, type Plugin } from "vite";
import { createNodeImportMeta, type EvaluatedModuleNode, ModuleRunner } from "vite/module-runner";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import type { StartHook } from "../../system/start-hook.ts";
import { checkProjectPath } from "../support/package.ts";
import { compileError } from "./compile-error.ts";
import { takeOverMain } from "./take-over-main.ts";
import { baseConfig, isLibrary, mainFile } from "./vite.ts";

/** What one module exports, by name. */
export type Exports = Record<string, unknown>;

/** Runs the app's modules, and can forget one so that it runs again. */
export interface ModuleLoader extends AsyncDisposable {
  import(file: string): Promise<Exports>;
  /** Runs src/main.ts, with `start` in the place of `startSystem`. */
  runMain(start: StartHook["start"]): Promise<void>;
  /**
   * Forgets these files or folders, and every module that imports them. Returns the exports that
   * each forgotten module had, by file.
   */
  forget(files: readonly string[]): Map<string, Exports>;
  /** Returns the project's loaded modules, by {@link moduleName}. */
  modules(): Record<string, Exports>;
  /** Returns the files of the project's loaded modules. */
  files(): string[];
}

/** What the runner sends to the Vite server when it wants a module's code. */
interface RunnerRequest {
  data: { name: string; data: Parameters<DevEnvironment["fetchModule"]> };
}

/** The app and the command must share one library, so Node loads it and not Vite. */
const sharedLibrary: Plugin = {
  name: "bothy:shared-library",
  enforce: "pre",
  resolveId: (id) => (isLibrary(id) ? { id, external: true } : undefined),
};

/** How long src/main.ts may take to reach `startSystem`. */
const loadLimitSeconds = 30;

/** Returns a module's path from src/ with no extension, such as "feat/app" or "../common/tax". */
export const moduleName = (paths: Paths, file: string): string =>
  relative(join(paths.app, "src"), file).replace(/\.[cm]?[jt]sx?$/, "");

/** Whether a file is the project's own. One in a package is not, even if that is linked in. */
function isProjectFile(paths: Paths, file: string): boolean {
  if (file.startsWith(join(paths.app, "src/"))) return true;
  if (!file.startsWith(join(paths.root, "/"))) return false;
  for (let folder = dirname(file); folder !== paths.root; folder = dirname(folder)) {
    if (existsSync(join(folder, "package.json"))) return false;
  }
  return true;
}

/** Returns the path that an import may give for a file, with no extension and no "/index". */
const stemOf = (file: string): string => file.replace(/(\/index)?\.([cm]?[jt]sx?|json)$/, "");

function createRunner(
  compiler: DevEnvironment,
  onCompileError: (error: unknown, importer: string | undefined) => void,
): ModuleRunner {
  return new ModuleRunner({
    hmr: false,
    sourcemapInterceptor: "node",
    createImportMeta: createNodeImportMeta,
    transport: {
      async invoke(payload) {
        const { name, data: args } = (payload as RunnerRequest).data;
        if (name !== "fetchModule") return compiler.hot.handleInvoke(payload);

        const [url, importer] = args;
        // Vite puts "/@id/" before an import that is not a path.
        const specifier = url.replace(/^\/@id\//, "");
        if (isLibrary(specifier)) {
          return { result: { externalize: import.meta.resolve(specifier), type: "module" } };
        }

        try {
          // Vite would remember for good that this address has no file, though one may yet come.
          if (specifier.startsWith("/") && !(await compiler.pluginContainer.resolveId(specifier))) {
            throw new Error(`Cannot find "${specifier}". Does the file exist?`);
          }
          return { result: await compiler.fetchModule(...args) };
        } catch (error) {
          onCompileError(error, importer);
          throw error;
        }
      },
    },
  });
}

/** Calls `importMain` with the start hook set. Fails unless src/main.ts calls `startSystem`. */
async function runMainWithHook(
  paths: Paths,
  importMain: () => Promise<unknown>,
  start: StartHook["start"],
): Promise<void> {
  const stuck = Promise.withResolvers<never>();
  const timer = setTimeout(() => {
    const message =
      `src/main.ts has not reached startSystem after ${loadLimitSeconds} s. ` +
      "Does a top-level await never end?";
    stuck.reject(new BothyError("E_NO_APP", message));
  }, loadLimitSeconds * 1000);

  let called = false;
  takeOverMain(mainFile(paths), (app, components) => {
    called = true;
    clearTimeout(timer);
    return start(app, components);
  });

  await Promise.race([importMain(), stuck.promise]).finally(() => clearTimeout(timer));
  if (!called) {
    const message = 'src/main.ts must import startSystem from "bothy", and await a call of it.';
    throw new BothyError("E_NO_APP", message);
  }
}

/** Makes a loader for the project, and loads nothing yet. */
export async function createModuleLoader(paths: Paths): Promise<ModuleLoader> {
  if (!existsSync(mainFile(paths))) {
    throw new BothyError(
      "E_NO_APP",
      `There is no ${mainFile(paths)}. Run this in a project, or make one with the command new.`,
    );
  }
  checkProjectPath(paths.root);

  const vite = await createServer({
    ...baseConfig(paths),
    appType: "custom",
    plugins: [sharedLibrary],
    optimizeDeps: { noDiscovery: true },
    server: { middlewareMode: true, hmr: false, ws: false, watch: null },
  });
  const compiler = vite.environments.ssr;

  // Kept aside, because the runner throws only a copy of the error, without the file and line.
  let compileFailure: BothyError | undefined;
  const runner = createRunner(compiler, (error, importer) => {
    compileFailure = compileError(paths, error, importer);
  });
  const { evaluatedModules } = runner;

  const appModules = (): EvaluatedModuleNode[] =>
    [...evaluatedModules.idToModuleMap.values()].filter(({ exports, meta, file }) => {
      const isLoadedByNode = meta && "externalize" in meta;
      return exports && !isLoadedByNode && isProjectFile(paths, file);
    });
  const appFiles = (): string[] => appModules().map((module) => module.file);
  /** Leaves out an import such as "./notes.txt?raw", whose file is not itself a module. */
  const plainModules = (): EvaluatedModuleNode[] =>
    appModules().filter((module) => module.id === module.file);

  /** The runner would remember a module as failing, even once what it needed is there. */
  async function forgetFailedModules(): Promise<void> {
    for (const module of evaluatedModules.idToModuleMap.values()) {
      if (!module.evaluated) continue;
      await module.promise?.catch(() => {
        evaluatedModules.invalidateModule(module);
        compiler.moduleGraph.onFileChange(module.file);
      });
    }
  }

  async function importFile(file: string): Promise<Exports> {
    compileFailure = undefined;
    try {
      return await runner.import(file);
    } catch (error) {
      await forgetFailedModules();
      throw compileFailure ?? error;
    }
  }

  /**
   * Compiled code names the file that each import led to. When a file comes or goes, such an import
   * may lead elsewhere, as "./page" does from page.ts to page.tsx. Returns the files that have one.
   */
  function importersToRecompile(files: readonly string[]): string[] {
    const loaded = new Set(appFiles());
    const stems = new Set(
      files.filter((file) => !loaded.has(file) || !existsSync(file)).map(stemOf),
    );
    if (stems.size === 0) return [];

    const targets = [...compiler.moduleGraph.idToModuleMap.values()].filter(
      ({ file }) => file && stems.has(stemOf(file)),
    );
    // The compiler knows of imports that have not run yet, and the runner of those that were
    // worked out as they ran.
    const importerIds = targets.flatMap(({ id, importers }) => [
      ...[...importers].map((importer) => importer.id),
      ...(evaluatedModules.getModuleById(id ?? "")?.importers ?? []),
    ]);
    return importerIds.flatMap((id) => compiler.moduleGraph.getModuleById(id ?? "")?.file ?? []);
  }

  function forget(filesOrFolders: readonly string[]): Map<string, Exports> {
    const forgotten = new Map<string, Exports>();
    const forgetWithImporters = (module: EvaluatedModuleNode | undefined): void => {
      if (!module || forgotten.has(module.file)) return;
      forgotten.set(module.file, module.evaluated ? { ...module.exports } : {});
      evaluatedModules.invalidateModule(module);
      for (const id of module.importers) forgetWithImporters(evaluatedModules.getModuleById(id));
    };

    const filesInFolders = filesOrFolders.flatMap((folder) =>
      appFiles().filter((file) => file.startsWith(`${folder}/`)),
    );
    const changed = [...filesOrFolders, ...filesInFolders];
    for (const file of [...changed, ...importersToRecompile(changed)]) {
      compiler.moduleGraph.onFileChange(file);
      for (const module of evaluatedModules.getModulesByFile(file) ?? []) {
        forgetWithImporters(module);
      }
    }
    return forgotten;
  }

  return {
    import: importFile,
    runMain: (start) => runMainWithHook(paths, () => importFile(mainFile(paths)), start),
    forget,
    modules: () =>
      Object.fromEntries(
        plainModules().map((module) => [moduleName(paths, module.file), module.exports]),
      ),
    files: () => plainModules().map((module) => module.file),
    async [Symbol.asyncDispose]() {
      await runner.close();
      await vite.close();
    },
  };
}
