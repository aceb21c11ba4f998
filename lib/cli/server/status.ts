import { parseArgs } from "node:util";
import type { Paths } from "../../system/paths.ts";
import { runRemoteCommand, serverOf } from "./ssh.ts";

export const help = `
Usage: ./task status

Shows the app's health, the certificate, free disk, the releases and the backups. It fails if \
the app is not healthy.`;

export async function run(args: string[], paths: Paths): Promise<number> {
  parseArgs({ args });
  return runRemoteCommand(serverOf(paths), ["status"]);
}
