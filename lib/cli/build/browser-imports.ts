import { globSync } from "node:fs";
import { isBuiltin } from "node:module";
import { join, relative } from "node:path";
import { build, type Plugin } from "vite";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { compileError } from "../app-loader/compile-error.ts";
import { baseConfig } from "../app-loader/vite.ts";

const serverPackage = /^(bothy|bothy\/test|better-sqlite3|pg|nodemailer|@hono\/node-server)$/;
const script = /\.[cm]?[jt]sx?$/;

/** Follows importers upwards for as long as there is one. */
function chainTo(target: string, importerOf: Map<string, string>): string[] {
  const chain = [target];
  for (let at = importerOf.get(target); at && !chain.includes(at); at = importerOf.get(at))
    chain.unshift(at);
  return chain;
}

/** Fails if anything in src/client/ or src/shared/ imports server code, whether or not a page loads it yet. */
export async function checkBrowserImports(paths: Paths): Promise<void> {
  const src = join(paths.app, "src");
  const input = globSync("{client,shared}/**/*", { cwd: src })
    .filter((file) => script.test(file) && !/\.(test|d)\.\w+$/.test(file))
    .map((file) => join(src, file));
  if (input.length === 0) return;
  const importerOf = new Map<string, string>();
  const forbidden = new Set<string>();
  const trace: Plugin = {
    name: "bothy:browser-imports",
    enforce: "pre",
    async resolveId(source, importer) {
      if (!importer?.startsWith(src)) return undefined;
      const local = /^[./]/.test(source) ? (await this.resolve(source, importer))?.id : undefined;
      const id = local?.split("?")[0] ?? source;
      const browserSide = /^(client|shared)\//.test(relative(src, id));
      if (!importerOf.has(id)) importerOf.set(id, importer);
      if (local ? !browserSide : isBuiltin(source) || serverPackage.test(source)) forbidden.add(id);
      return local && browserSide && script.test(id) ? local : { id, external: true };
    },
  };
  await build({
    ...baseConfig(paths),
    plugins: [trace],
    build: { write: false, minify: false, rolldownOptions: { input } },
  }).catch((error) => {
    throw compileError(paths, error);
  });
  if (forbidden.size === 0) return;
  const shown = (id: string): string => (id.startsWith("/") ? relative(paths.app, id) : id);
  const chains = [...forbidden]
    .map((id) => `\n  ${chainTo(id, importerOf).map(shown).join(" → ")}`)
    .join("");
  const fix =
    'Move what both sides need to src/shared/, use "bothy/rpc" and "bothy/schema" there, or write `import type`.';
  throw new BothyError("E_SERVER_IMPORT", `Browser code imports server code:${chains}\n${fix}`);
}
