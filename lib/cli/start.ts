import { existsSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { BothyError } from "../schema/error.ts";
import type { Paths } from "../system/paths.ts";

export const help = `
Usage: ./task start

Runs what ./task build made, with the settings for APP_ENV (prod unless set).`;

export async function run(args: string[], paths: Paths): Promise<void> {
  parseArgs({ args });
  const server = join(paths.build, "server.js");
  if (!existsSync(server)) {
    throw new BothyError("E_NO_BUILD", "There is no build/server.js. Run ./task build first.");
  }

  // Otherwise Node would warn that execve is experimental.
  process.removeAllListeners("warning");
  // The server takes this process's place, so signals reach it and nothing else stays in memory.
  process.execve?.(
    process.execPath,
    [process.execPath, "--enable-source-maps", server],
    process.env,
  );
}
