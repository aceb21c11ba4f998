// Keeps server code, and so its secrets, out of what is sent to browsers.
import { globSync } from "node:fs";
import { isBuiltin } from "node:module";
import { join, relative } from "node:path";
import { build, type Plugin } from "vite";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { compileError } from "../app-loader/compile-error.ts";
import { baseConfig } from "../app-loader/vite.ts";

const serverPackage = /^(bothy|bothy\/test|better-sqlite3|pg|nodemailer|@hono\/node-server)$/;
const scriptFile = /\.[cm]?[jt]sx?$/;
/** As in "api.test.ts" or "env.d.ts". */
const testOrTypesFile = /\.(test|d)\.\w+$/;
/** For a path under src/. */
const inBrowserFolder = /^(client|shared)\//;

/** What the browser's files import. A module is named by its path, and a package by its name. */
interface ImportTrace {
  /** For each module, the first file that was seen to import it. */
  importerOf: Map<string, string>;
  serverModules: Set<string>;
}

/** Follows the imports of `input` by bundling it. Packages and server files are not entered. */
async function traceImports(paths: Paths, input: string[]): Promise<ImportTrace> {
  const src = join(paths.app, "src");
  const importerOf = new Map<string, string>();
  const serverModules = new Set<string>();

  const tracer: Plugin = {
    name: "bothy:browser-imports",
    enforce: "pre",
    async resolveId(specifier, importer) {
      if (!importer?.startsWith(src)) return undefined;

      const isPath = /^[./]/.test(specifier);
      const localId = isPath ? (await this.resolve(specifier, importer))?.id : undefined;
      // Without a query such as "?raw".
      const id = localId?.split("?")[0] ?? specifier;
      if (!importerOf.has(id)) importerOf.set(id, importer);

      const isServerCode = localId
        ? !inBrowserFolder.test(relative(src, id))
        : isBuiltin(specifier) || serverPackage.test(specifier);
      if (isServerCode) serverModules.add(id);

      const shouldEnter = localId && !isServerCode && scriptFile.test(id);
      return shouldEnter ? localId : { id, external: true };
    },
  };

  await build({
    ...baseConfig(paths),
    plugins: [tracer],
    build: { write: false, minify: false, rolldownOptions: { input } },
  }).catch((error) => {
    throw compileError(paths, error);
  });
  return { importerOf, serverModules };
}

/** Returns the chain of imports that ends in `target`, from its outermost importer. */
function chainTo(target: string, importerOf: Map<string, string>): string[] {
  const chain = [target];
  let importer = importerOf.get(target);
  while (importer && !chain.includes(importer)) {
    chain.unshift(importer);
    importer = importerOf.get(importer);
  }
  return chain;
}

/**
 * Fails if anything in src/client/ or src/shared/ imports server code, whether or not a page loads
 * that file yet.
 */
export async function checkBrowserImports(paths: Paths): Promise<void> {
  const src = join(paths.app, "src");
  const browserFiles = globSync("{client,shared}/**/*", { cwd: src })
    .filter((file) => scriptFile.test(file) && !testOrTypesFile.test(file))
    .map((file) => join(src, file));
  if (browserFiles.length === 0) return;

  const { importerOf, serverModules } = await traceImports(paths, browserFiles);
  if (serverModules.size === 0) return;

  const shortName = (id: string): string => (id.startsWith("/") ? relative(paths.app, id) : id);
  const chains = [...serverModules].map((id) => chainTo(id, importerOf).map(shortName).join(" → "));
  const lines = [
    "Browser code imports server code:",
    ...chains.map((chain) => `  ${chain}`),
    'Move what both sides need to src/shared/, use "bothy/rpc" and "bothy/schema" there, ' +
      "or write `import type`.",
  ];
  throw new BothyError("E_SERVER_IMPORT", lines.join("\n"));
}
