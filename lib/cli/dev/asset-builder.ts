import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { extname, join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import type { BuiltAssets } from "../../web/static/assets.tsx";
import type { AssetEntry } from "../build/assets.ts";
import { libraryRoot } from "../support/package.ts";
import type { AssetOrder, AssetResult } from "./asset-worker.ts";

/** The bundler keeps a little from each build, so its process is replaced now and then. */
const buildsPerWorker = 30;

/** The app's browser code and styles, kept up to date. */
export interface DevAssets extends BuiltAssets {
  /** Builds one entry, and returns whether its output changed. Calls must not overlap. */
  rebuild(entry: AssetEntry): Promise<boolean>;
}

function startWorker(): ChildProcess {
  // Only the repository has this file, and only there does the library run from source.
  const sourceLoader = join(libraryRoot, "scripts/source-loader.js");
  const script = join(import.meta.dirname, `asset-worker${extname(import.meta.filename)}`);
  return fork(script, { execArgv: existsSync(sourceLoader) ? ["--import", sourceLoader] : [] });
}

/**
 * Dev serves the same bundles as production, made by the same code. They go in a temporary folder,
 * which is removed when the process exits.
 */
export function devAssets(paths: Paths): DevAssets {
  const folder = mkdtempSync(join(tmpdir(), "bothy-dev-"));
  const urlsByEntry = new Map<AssetEntry, string[]>();
  let worker = startWorker();
  let builds = 0;
  process.on("exit", () => {
    worker.kill();
    rmSync(folder, { recursive: true, force: true });
  });

  async function buildInWorker(entry: AssetEntry): Promise<AssetResult> {
    builds++;
    if (builds % buildsPerWorker === 0 || !worker.connected) {
      worker.kill();
      worker = startWorker();
    }

    worker.send({ paths, entry, folder } satisfies AssetOrder);
    const listeners = new AbortController();
    const { signal } = listeners;
    const answered = once(worker, "message", { signal }).then(([result]) => result);
    const died = once(worker, "exit", { signal }).then(() => ({
      code: "E_COMPILE",
      message: `The bundler ended while it built ${entry}.`,
    }));
    return Promise.race([answered, died]).finally(() => listeners.abort());
  }

  const assets: DevAssets = {
    folder,
    urls: [],
    async rebuild(entry) {
      const result = await buildInWorker(entry);
      if ("code" in result) throw new BothyError(result.code, result.message);

      // Each address holds a hash of its file.
      const changed = !isDeepStrictEqual(urlsByEntry.get(entry), result.urls);
      urlsByEntry.set(entry, result.urls);
      assets.urls = [...urlsByEntry.values()].flat();
      return changed;
    },
  };
  return assets;
}
