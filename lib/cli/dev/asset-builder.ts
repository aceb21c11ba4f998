import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { extname, join } from "node:path";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import type { BuiltAssets } from "../../web/static/assets.tsx";
import type { AssetEntry } from "../build/assets.ts";
import { libraryRoot } from "../support/package.ts";
import type { AssetOrder, AssetResult } from "./asset-worker.ts";

/** The bundler keeps a little from each build, so its process is replaced now and then. */
const buildsPerWorker = 30;

export interface DevAssets extends BuiltAssets {
  /** Builds one entry, and says whether its output changed. Call it for one at a time. */
  rebuild(entry: AssetEntry): Promise<boolean>;
}

function startWorker(): ChildProcess {
  const sourceLoader = join(libraryRoot, "scripts/source-loader.js");
  const script = join(import.meta.dirname, `asset-worker${extname(import.meta.filename)}`);
  return fork(script, { execArgv: existsSync(sourceLoader) ? ["--import", sourceLoader] : [] });
}

/** Dev serves the same bundles as production, made by the same code, from a folder that goes when it exits. */
export function devAssets(paths: Paths): DevAssets {
  const folder = mkdtempSync(join(tmpdir(), "bothy-dev-"));
  const built = new Map<AssetEntry, string[]>();
  let worker = startWorker();
  let builds = 0;
  process.on("exit", () => {
    worker.kill();
    rmSync(folder, { recursive: true, force: true });
  });

  async function order(entry: AssetEntry): Promise<AssetResult> {
    if (++builds % buildsPerWorker === 0 || !worker.connected) {
      worker.kill();
      worker = startWorker();
    }
    const answered = new AbortController();
    worker.send({ paths, entry, folder } satisfies AssetOrder);
    const died = once(worker, "exit", answered).then(() => [
      { code: "E_COMPILE", message: `The bundler ended while it built ${entry}.` },
    ]);
    const [result] = await Promise.race([once(worker, "message", answered), died]).finally(() =>
      answered.abort(),
    );
    return result;
  }

  const assets: DevAssets = {
    folder,
    urls: [],
    async rebuild(entry) {
      const result = await order(entry);
      if ("code" in result) throw new BothyError(result.code, result.message);
      const changed = String(built.get(entry)) !== String(result.urls);
      assets.urls = [...built.set(entry, result.urls).values()].flat();
      return changed;
    },
  };
  return assets;
}
