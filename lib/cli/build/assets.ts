// Bundles an app's browser code and styles. Both `build` and `dev` use it.
import { existsSync, globSync } from "node:fs";
import { mkdir, rename, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import tailwind from "@tailwindcss/vite";
import { build, type Rolldown } from "vite";
import type { Paths } from "../../system/paths.ts";
import { compileError } from "../app-loader/compile-error.ts";
import { baseConfig, mainIn, thisLibrary } from "../app-loader/vite.ts";
import { checkBrowserImports } from "./browser-imports.ts";

/** The two entry points under src/client/. Either may be absent, and main.ts may be main.tsx. */
export const assetEntries = ["style.css", "main.ts"] as const;
export type AssetEntry = (typeof assetEntries)[number];

/** Writes a file aside and renames it, since dev may be serving a file of the same name. */
export async function writeInto(
  folder: string,
  name: string,
  content: string | Uint8Array,
): Promise<void> {
  const file = join(folder, name);
  await mkdir(dirname(file), { recursive: true });
  await writeFile(`${file}.part`, content);
  await rename(`${file}.part`, file);
}

/** Returns the addresses of the files that a page must load: the script, and its styles. */
function urlsForPage(output: Rolldown.RolldownOutput["output"]): string[] {
  // A chunk that is imported lazily loads its own styles.
  const lazyStyles = new Set<string>();
  for (const file of output) {
    if (file.type !== "chunk" || !file.isDynamicEntry) continue;
    for (const style of file.viteMetadata?.importedCss ?? []) lazyStyles.add(style);
  }

  const forPage = output.filter((file) => {
    if (file.type === "chunk") return file.isEntry;
    return file.fileName.endsWith(".css") && !lazyStyles.has(file.fileName);
  });
  return forPage.map((file) => `/${file.fileName}`);
}

/** An entry that is absent by mistake would otherwise drop out of every page unnoticed. */
function warnOfMissing(entry: AssetEntry, client: string): void {
  if (!existsSync(client)) return;
  if (entry === "style.css") {
    console.warn("There is no src/client/style.css, so <Assets /> does not load it.");
    return;
  }
  for (const name of globSync("main.{js,jsx,mjs,mts}", { cwd: client })) {
    console.warn(`src/client/${name} is not loaded by <Assets />. Name it main.ts or main.tsx.`);
  }
}

/**
 * Bundles one entry into `folder/assets/` under hashed names. Returns the addresses that a page
 * must load.
 */
export async function buildAsset(
  paths: Paths,
  entry: AssetEntry,
  folder: string,
  { dev }: { dev: boolean },
): Promise<string[]> {
  const client = join(paths.app, "src/client");
  const input = entry === "main.ts" ? mainIn(client) : join(client, entry);
  if (entry === "main.ts") await checkBrowserImports(paths);
  if (!existsSync(input)) {
    warnOfMissing(entry, client);
    return [];
  }

  const result = await build({
    ...baseConfig(paths),
    mode: dev ? "development" : "production",
    plugins: [thisLibrary(), tailwind()],
    build: {
      write: false,
      // Nothing becomes a data: address, which the content security policy allows only for images.
      assetsInlineLimit: 0,
      minify: !dev,
      cssMinify: true,
      sourcemap: dev,
      rolldownOptions: { input },
    },
  }).catch((error) => {
    throw compileError(paths, error, input);
  });

  const { output } = result as Rolldown.RolldownOutput;
  for (const file of output) {
    await writeInto(folder, file.fileName, file.type === "chunk" ? file.code : file.source);
  }
  return urlsForPage(output);
}
