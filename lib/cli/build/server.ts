import { build, type Plugin } from "vite";
import type { Paths } from "../../system/paths.ts";
import { pinoCallersModule } from "../../system/pino-internals.ts";
import { compileError } from "../app-loader/compile-error.ts";
import { baseConfig, thisLibrary } from "../app-loader/vite.ts";
import { libraryRoot, readManifest } from "../support/package.ts";
import { entryPlugin, serverModule } from "./entry-plugin.ts";
import { embedLiveScript } from "./live-script/embed.ts";

/** Packages that hold native code, load only when used, or have their files read from disk. */
const neverBundled = ["better-sqlite3", "pg", "nodemailer", "sharp", "swagger-ui-dist"];

/**
 * pino asks who called it, to find transports, which a bundle does not have. To answer, Node would
 * parse the whole source map at every start: a fifth of the time, and 25 MB. With the question
 * stubbed out, the map is parsed when a stack trace first needs it.
 */
const withoutPinoCallers: Plugin = {
  name: "bothy:without-pino-callers",
  load: (id) => (id.endsWith(pinoCallersModule) ? "module.exports = () => [];" : undefined),
};

/**
 * Bundles the app with the library and the library's dependencies, which is most of a fast start.
 * The app's other dependencies stay in node_modules, where native code and the files beside them
 * keep working.
 */
export async function buildServer(paths: Paths, appFiles: string[], outDir: string): Promise<void> {
  const bundled = ["bothy", ...Object.keys(readManifest(libraryRoot).dependencies ?? {})];
  const appDependencies = Object.keys(readManifest(paths.root).dependencies ?? {}).filter(
    (name) => !bundled.includes(name),
  );

  await build({
    ...baseConfig(paths),
    plugins: [
      entryPlugin(paths, appFiles, outDir),
      thisLibrary(),
      withoutPinoCallers,
      embedLiveScript,
    ],
    ssr: { noExternal: true, external: [...neverBundled, ...appDependencies] },
    build: {
      ssr: true,
      target: "node24",
      outDir,
      emptyOutDir: false,
      sourcemap: true,
      rolldownOptions: {
        input: { server: serverModule },
        output: {
          entryFileNames: "server.js",
          chunkFileNames: "chunks/[name]-[hash].js",
          sourcemapExcludeSources: true,
          keepNames: true,
        },
      },
    },
  }).catch((error) => {
    throw compileError(paths, error);
  });
}
