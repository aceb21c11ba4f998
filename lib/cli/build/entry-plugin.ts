// Writes the two modules that a server bundle begins with. "bothy:server" becomes server.js, and
// calls bundle-entry.ts. That then imports "bothy:app", which holds all of the app.
import { SourceMap } from "node:module";
import { dirname, extname, join, resolve } from "node:path";
import type { Plugin, Rolldown } from "vite";
import type { Paths } from "../../system/paths.ts";
import { moduleName } from "../app-loader/module-loader.ts";
import { mainFile } from "../app-loader/vite.ts";
import type { MainLines } from "./bundle-entry.ts";

/** The bundle's input. */
export const serverModule = "bothy:server";
const appModule = "bothy:app";

/** Stands for the {@link MainLines} in server.js, which are known only once the bundle is made. */
const mainLinesPlaceholder = "__BOTHY_MAIN_LINES__";

/** Everything that JavaScript counts as the end of a line. */
const lineEnd = /\r\n|[\n\r\u2028\u2029]/;

const quote = JSON.stringify;

function serverCode(): string {
  const bundleEntry = join(import.meta.dirname, `bundle-entry${extname(import.meta.filename)}`);
  // The call is not awaited: the app's chunk imports from this one, and would wait for it for ever.
  return `
    import { runBundle } from ${quote(bundleEntry)};
    runBundle(import.meta.url, ${mainLinesPlaceholder}, () => import(${quote(appModule)}));`;
}

/** Returns a module that runs src/main.ts, and exports each of the app's modules for the REPL. */
function appCode(paths: Paths, files: string[]): string {
  const imports = files.map((file, index) => `import * as module${index} from ${quote(file)};`);
  const members = files.map((file, index) => `${quote(moduleName(paths, file))}: module${index}`);
  return `
    import ${quote(mainFile(paths))};
    ${imports.join("\n")}
    export default { ${members.join(", ")} };`;
}

/**
 * Finds src/main.ts in the bundle by its source map, so that the start hook can tell its calls from
 * those of other modules. To read the map at each start instead would be slow. To give src/main.ts
 * a chunk of its own would change the order in which its imports run.
 */
function findMainLines(paths: Paths, chunks: Rolldown.OutputChunk[], outDir: string): MainLines {
  const main = mainFile(paths);
  const chunk = chunks.find(({ moduleIds }) => moduleIds.includes(main));
  if (!chunk?.map) throw new Error("The bundle has no source map for src/main.ts.");

  const sourceMap = new SourceMap(JSON.parse(chunk.map.toString()));
  const chunkFolder = dirname(join(outDir, chunk.fileName));
  const isFromMain = (line: string, index: number): boolean => {
    const origin = sourceMap.findEntry(index, line.length);
    return "originalSource" in origin && resolve(chunkFolder, origin.originalSource) === main;
  };

  const lines = chunk.code.split(lineEnd);
  const first = lines.findIndex(isFromMain) + 1;
  const last = lines.findLastIndex(isFromMain) + 1;
  if (first === 0) throw new Error("The bundle's source map has no line of src/main.ts.");
  return { chunk: chunk.fileName, first, last };
}

/** Supplies {@link serverModule}. `appFiles` are the modules that the REPL's `find` can reach. */
export function entryPlugin(paths: Paths, appFiles: string[], outDir: string): Plugin {
  // A leading "\0" tells other plugins that a module is not a file.
  const codeById = new Map([
    [`\0${serverModule}`, serverCode()],
    [`\0${appModule}`, appCode(paths, appFiles)],
  ]);
  return {
    name: "bothy:entry-points",
    enforce: "pre",
    resolveId: (id) => (codeById.has(`\0${id}`) ? `\0${id}` : undefined),
    load: (id) => codeById.get(id),
    generateBundle: {
      // After every plugin that might move a line.
      order: "post",
      handler(_options, bundle) {
        const chunks = Object.values(bundle).filter((file) => file.type === "chunk");
        const mainLines = JSON.stringify(findMainLines(paths, chunks, outDir));
        for (const chunk of chunks.filter(({ isEntry }) => isEntry)) {
          chunk.code = chunk.code.replace(mainLinesPlaceholder, () => mainLines);
        }
      },
    },
  };
}
