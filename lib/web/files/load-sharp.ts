// sharp is an optional peer: only a project that wants thumbnails installs it.

import { createRequire } from "node:module";
import type sharp from "sharp";
import { BothyError } from "../../schema/error.ts";
import { perSystem } from "../../system/per-system.ts";
import type { System } from "../../system/system.ts";
import { httpError } from "../response/handler-results.ts";

function isInstalled(): boolean {
  try {
    createRequire(import.meta.url).resolve("sharp");
    return true;
  } catch {
    return false;
  }
}

const howToInstall =
  "Thumbnails need the package sharp. Run npm install sharp, and start the app again.";

function logIfMissing(ctx: System): true {
  if (!isInstalled()) ctx.log.error(`E_SHARP_MISSING  ${howToInstall}`);
  return true;
}

/** Logs once if sharp is not installed, without loading it. A test may never fetch the image. */
export function warnIfNoSharp(ctx: System): void {
  perSystem(ctx, logIfMissing);
}

export async function loadSharp({ config }: System): Promise<typeof sharp> {
  if (!isInstalled()) {
    // A failing test shows the response's body, which has the message only of an `httpError`.
    if (config.APP_ENV === "test") throw httpError(500, `E_SHARP_MISSING  ${howToInstall}`);
    throw new BothyError("E_SHARP_MISSING", howToInstall);
  }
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
