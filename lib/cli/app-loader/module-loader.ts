import { existsSync } from "node:fs";
import { join, relative } from "node:path";
import { createServer, type Plugin } from "vite";
import { createNodeImportMeta, type EvaluatedModuleNode, ModuleRunner } from "vite/module-runner";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { checkProjectPath } from "../support/package.ts";
import {
  baseConfig,
  compileError,
  type HandOver,
  isLibrary,
  mainFile,
  mainView,
  takeOverStart,
} from "./vite.ts";

export type Exports = Record<string, unknown>;

/** Runs the app's TypeScript in this process, and can forget a module so that it runs again. */
export interface Loader extends AsyncDisposable {
  import(file: string): Promise<Exports>;
  /** Runs src/main.ts, with `start` in the place of `startSystem`. */
  runMain(start: HandOver["start"]): Promise<void>;
  /** Forgets these files or folders and all that import them. Gives the exports that each of those had, by file. */
  forget(files: readonly string[]): Map<string, Exports>;
  /** The app's loaded modules, by their path under src/ with no extension. */
  modules(): Record<string, Exports>;
  /** The files of those modules. */
  files(): string[];
}

/** The app and the command must share one library, so Node loads it and not Vite. */
const sharedLibrary: Plugin = {
  name: "bothy:shared-library",
  enforce: "pre",
  resolveId: (id) => (isLibrary(id) ? { id, external: true } : undefined),
};

const loadLimitSeconds = 30;

export const moduleName = (paths: Paths, file: string): string =>
  relative(join(paths.app, "src"), file).replace(/\.[cm]?[jt]sx?$/, "");

export async function createLoader(paths: Paths): Promise<Loader> {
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
    plugins: [sharedLibrary, takeOverStart(paths)],
    optimizeDeps: { noDiscovery: true },
    server: { middlewareMode: true, hmr: false, ws: false, watch: null },
  });
  const { ssr } = vite.environments;
  let compileFailure: unknown;
  const runner = new ModuleRunner({
    hmr: false,
    sourcemapInterceptor: "node",
    createImportMeta: createNodeImportMeta,
    transport: {
      async invoke(payload) {
        const { name, data } = (
          payload as { data: { name: string; data: Parameters<typeof ssr.fetchModule> } }
        ).data;
        if (name !== "fetchModule") return ssr.hot.handleInvoke(payload);
        const id = data[0].replace(/^\/@id\//, "");
        if (isLibrary(id))
          return { result: { externalize: import.meta.resolve(id), type: "module" } };
        try {
          return { result: await ssr.fetchModule(...data) };
        } catch (error) {
          // The runner would pass on a copy, without the file and line.
          compileFailure = compileError(paths, error, data[1]);
          throw error;
        }
      },
    },
  });
  const { evaluatedModules } = runner;
  const ownNodes = (): EvaluatedModuleNode[] =>
    [...evaluatedModules.idToModuleMap.values()].filter(
      (node) => node.file.startsWith(join(paths.app, "src/")) && node.exports,
    );

  async function load(file: string): Promise<Exports> {
    compileFailure = undefined;
    try {
      return await runner.import(file);
    } catch (error) {
      // A module that failed is remembered as failing, even once what it needed is there.
      for (const node of evaluatedModules.idToModuleMap.values()) {
        if (!node.evaluated) continue;
        await node.promise?.catch(() => {
          evaluatedModules.invalidateModule(node);
          ssr.moduleGraph.onFileChange(node.file);
        });
      }
      throw compileFailure ?? error;
    }
  }

  return {
    import: load,
    async runMain(start) {
      let called = false;
      const { handOver } = (await load(mainView)) as { handOver: HandOver };
      const stuck = Promise.withResolvers<never>();
      const message = `src/main.ts has not reached startSystem after ${loadLimitSeconds} s. Does a top-level await never end?`;
      const timer = setTimeout(
        () => stuck.reject(new BothyError("E_NO_APP", message)),
        loadLimitSeconds * 1000,
      );
      handOver.start = (app, components) => {
        called = true;
        clearTimeout(timer);
        return start(app, components);
      };
      await Promise.race([load(mainFile(paths)), stuck.promise]).finally(() => clearTimeout(timer));
      if (!called)
        throw new BothyError(
          "E_NO_APP",
          'src/main.ts must import startSystem from "bothy", and await a call of it.',
        );
    },
    forget(files) {
      const forgotten = new Map<string, Exports>();
      const visit = (node: EvaluatedModuleNode | undefined): void => {
        if (!node || forgotten.has(node.file)) return;
        forgotten.set(node.file, { ...(node.evaluated ? node.exports : undefined) });
        evaluatedModules.invalidateModule(node);
        for (const importer of node.importers) visit(evaluatedModules.getModuleById(importer));
      };
      const inside = (path: string): string[] =>
        ownNodes().flatMap(({ file }) => (file.startsWith(`${path}/`) ? file : []));
      for (const file of [...files, ...files.flatMap(inside)]) {
        ssr.moduleGraph.onFileChange(file);
        for (const node of evaluatedModules.getModulesByFile(file) ?? []) visit(node);
      }
      return forgotten;
    },
    modules: () =>
      Object.fromEntries(ownNodes().map((node) => [moduleName(paths, node.file), node.exports])),
    files: () => ownNodes().map((node) => node.file),
    async [Symbol.asyncDispose]() {
      await runner.close();
      await vite.close();
    },
  };
}
