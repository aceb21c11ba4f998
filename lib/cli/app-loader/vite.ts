// What every use of Vite shares: loading the app, bundling it, and running its tests.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { InlineConfig, Plugin } from "vite";
import type { Paths } from "../../system/paths.ts";

/** Returns the path of a folder's main.ts, or of its main.tsx if it has only that. */
export function mainIn(folder: string): string {
  const [plain, withJsx] = [join(folder, "main.ts"), join(folder, "main.tsx")];
  return !existsSync(plain) && existsSync(withJsx) ? withJsx : plain;
}

/** Returns the path of the app's src/main.ts. */
export const mainFile = (paths: Paths): string => mainIn(join(paths.app, "src"));

/** Whether an import names this library: "bothy", or an entry point such as "bothy/rpc". */
export const isLibrary = (specifier: string): boolean => /^bothy($|\/)/.test(specifier);

/** Compiles JSX for the library's runtime, whatever the app's tsconfig.json says. */
export const jsxConfig = (): InlineConfig => ({
  oxc: { jsx: { runtime: "automatic", importSource: "bothy" } },
});

/** Resolves "bothy" to the copy that is running this command, be that source or compiled. */
export const thisLibrary = (): Plugin => ({
  name: "bothy:this-library",
  enforce: "pre",
  resolveId: (id) => (isLibrary(id) ? fileURLToPath(import.meta.resolve(id)) : undefined),
});

/** Vite with no output of its own, reading neither a config file nor a .env file of the app's. */
export const baseConfig = (paths: Paths): InlineConfig => ({
  root: paths.app,
  configFile: false,
  envDir: false,
  publicDir: false,
  logLevel: "silent",
  cacheDir: join(paths.root, "node_modules/.vite"),
  ...jsxConfig(),
});
