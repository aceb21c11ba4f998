// The REPL has two sides, which exchange lines of JSON over a Unix socket. command.ts is the prompt
// in the user's terminal. In the app's process, listen.ts accepts it and attachment.ts answers it.
import type { Socket } from "node:net";
import { createInterface } from "node:readline";
import type { System } from "../../system/system.ts";

/** The exports of the app's loaded modules, by their path from src/ with no extension. */
export type AppModules = Record<string, Record<string, unknown>>;

/** What a REPL attaches to. */
export interface ReplTarget {
  /** Undefined while no system is running. */
  sys: System | undefined;
  restart(): Promise<System>;
  modules(): AppModules;
  /** Loads a file that the app has not. Only dev can. */
  importFile?(file: string): Promise<object>;
}

/** The function that compiled code calls in place of `import`. */
export const importerName = "__import";

/** From the prompt to the app: a script to run, or the start of a name that Tab should complete. */
export type ReplQuestion = { evaluate: string; colours: boolean } | { complete: string };

/** From the app to the prompt. `printed` may come at any time. The others answer in order. */
export type ReplAnswer =
  { printed: string } | { value: string } | { error: string } | { completions: string[] };

export function sendReplMessage(socket: Socket, message: ReplQuestion | ReplAnswer): void {
  socket.write(`${JSON.stringify(message)}\n`);
}

export async function* readReplMessages<T extends ReplQuestion | ReplAnswer>(
  socket: Socket,
): AsyncGenerator<T> {
  for await (const line of createInterface({ input: socket })) yield JSON.parse(line);
}
