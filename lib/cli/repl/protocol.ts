import { hash } from "node:crypto";
import { lstatSync, mkdirSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir, userInfo } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import type { System } from "../../system/system.ts";

export type AppModules = Record<string, Record<string, unknown>>;

/** What a REPL attaches to. */
export interface ReplTarget {
  sys: System | undefined;
  restart(): Promise<System>;
  /** The app's loaded modules, by their path under src/ with no extension. */
  modules(): AppModules;
}

export type ReplQuestion = { evaluate: string; colours: boolean } | { complete: string };

/** `printed` may come at any time. Each of the others answers one question, in order. */
export type ReplAnswer =
  | { printed: string }
  | { value: string }
  | { error: string }
  | { incomplete: true }
  | { completions: string[] };

export const send = (socket: Socket, message: ReplQuestion | ReplAnswer): void =>
  void socket.write(`${JSON.stringify(message)}\n`);

export async function* receive<Message>(socket: Socket): AsyncGenerator<Message> {
  for await (const line of createInterface({ input: socket })) yield JSON.parse(line);
}

/** A socket's whole path must fit in about 104 bytes. */
const longestFolder = 85;

/** Holds a socket for each running process. Only its owner can enter it, and that is all the access control. */
export function socketFolder(paths: Paths): string {
  const { uid } = userInfo();
  const preferred = join(paths.storage, "repl");
  const fits = Buffer.byteLength(preferred) <= longestFolder;
  const folder = fits
    ? preferred
    : join(tmpdir(), `bothy-${uid}-${hash("sha256", preferred).slice(0, 12)}`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const stats = lstatSync(folder);
  if (stats.isDirectory() && stats.uid === uid && (stats.mode & 0o077) === 0) return folder;
  throw new BothyError(
    "E_REPL",
    `${folder} must be a folder that belongs to this user, with mode 700.`,
  );
}
