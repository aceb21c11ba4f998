import type { Paths } from "../../system/paths.ts";
import { runRemoteCommand, serverOf } from "./ssh.ts";

export const help = `
Usage: ./task prod-repl

Runs ./task repl on the server, attached to the live app. What you type there acts on real data.`;

export const run = async (args: string[], paths: Paths): Promise<number> =>
  runRemoteCommand(serverOf(paths), ["repl", ...args], { input: "terminal" });
