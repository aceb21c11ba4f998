import { parseArgs } from "node:util";
import type { Paths } from "../../system/paths.ts";
import { runRemoteCommand, serverOf } from "./ssh.ts";

export const help = `
Usage: ./task restart

Starts the live release afresh, and switches to the new process once it is healthy.
To change settings or secrets, use ./task deploy.`;

export async function run(args: string[], paths: Paths): Promise<number> {
  parseArgs({ args });
  return runRemoteCommand(serverOf(paths), ["restart"]);
}
