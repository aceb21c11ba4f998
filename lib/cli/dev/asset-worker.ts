// The process that bundles for the browser in dev, so that bundling never holds up a request or a
// reload. asset-builder.ts starts it, and gets one result for each order that it sends.
import type { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { type AssetEntry, buildAsset } from "../build/assets.ts";

/** The arguments for `buildAsset`. */
export interface AssetOrder {
  paths: Paths;
  entry: AssetEntry;
  folder: string;
}

/** What `buildAsset` returned, or the error that it threw. */
export type AssetResult = { urls: string[] } | { code: string; message: string };

process.on("message", async ({ paths, entry, folder }: AssetOrder) => {
  const result: AssetResult = await buildAsset(paths, entry, folder, { dev: true }).then(
    (urls) => ({ urls }),
    ({ code = "E_COMPILE", message }: BothyError) => ({ code, message }),
  );
  if (process.connected) process.send?.(result);
});
process.on("disconnect", () => process.exit());
