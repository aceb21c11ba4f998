// sharp is an optional peer: only a project that wants thumbnails installs it.

import { createRequire } from "node:module";
import type sharp from "sharp";
import { BothyError } from "../../schema/error.ts";
import { perSystem } from "../../system/per-system.ts";
import type { System } from "../../system/system.ts";

function isInstalled(): boolean {
  try {
    createRequire(import.meta.url).resolve("sharp");
    return true;
  } catch {
    return false;
  }
}

const missingError = (): BothyError =>
  new BothyError(
    "E_SHARP_MISSING",
    "Thumbnails need the package sharp. Run npm install sharp, and start the app again.",
  );

function logIfMissing(ctx: System): true {
  if (!isInstalled()) ctx.log.error({ err: missingError() }, "fileUrl was asked for a thumbnail");
  return true;
}

/** Logs once if sharp is not installed, without loading it. A test may never fetch the image. */
export function warnIfNoSharp(ctx: System): void {
  perSystem(ctx, logIfMissing);
}

export async function loadSharp(): Promise<typeof sharp> {
  if (!isInstalled()) throw missingError();
  try {
    return (await import("sharp")).default;
  } catch (cause) {
    const message =
      `sharp is installed, but does not load on ${process.platform}-${process.arch}. ` +
      "Run npm uninstall sharp && npm install --include=optional sharp, " +
      "and commit package-lock.json.";
    throw new BothyError("E_SHARP_MISSING", message, { cause });
  }
}
