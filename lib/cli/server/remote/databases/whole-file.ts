import { existsSync } from "node:fs";
import { mkdir, open, readdir, rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";

/** A file that is being written, or one of SQLite's beside it. Group 1 is the writer's process. */
const partialPattern = /\.(\d+)\.partial(-\w+)?$/;

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** Removes what a command that was killed had begun to write. Each may be as large as a backup. */
export async function removeAbandoned(folder: string): Promise<void> {
  if (!existsSync(folder)) return;
  for (const name of await readdir(folder)) {
    const pid = partialPattern.exec(name)?.[1];
    if (pid && !isRunning(Number(pid))) await rm(join(folder, name), { force: true });
  }
}

/** Has `write` fill an empty file that only its owner can read, and then names that `file`. */
export async function writeWhole(
  file: string,
  write: (partial: string) => Promise<void>,
): Promise<void> {
  const partial = `${file}.${process.pid}.partial`;
  await mkdir(dirname(file), { recursive: true });
  await removeAbandoned(dirname(file));
  try {
    await using handle = await open(partial, "w", 0o600);
    await write(partial);
    await handle.sync();
    await rename(partial, file);
  } finally {
    await rm(partial, { force: true });
  }
}
