// Runs in a process of its own, so that bundling for the browser never holds up a request or a reload.
import type { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { type AssetEntry, buildAsset } from "../build/assets.ts";

export interface AssetOrder {
  paths: Paths;
  entry: AssetEntry;
  folder: string;
}

export type AssetResult = { urls: string[] } | { code: string; message: string };

process.on("message", async ({ paths, entry, folder }: AssetOrder) => {
  const result: AssetResult = await buildAsset(paths, entry, folder, true).then(
    (urls) => ({ urls }),
    ({ code = "E_COMPILE", message }: BothyError) => ({ code, message }),
  );
  if (process.connected) process.send?.(result);
});
process.on("disconnect", () => process.exit());
