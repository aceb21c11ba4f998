import { createWriteStream, existsSync, statSync } from "node:fs";
import { mkdir, rename, rm } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { parseArgs } from "node:util";
import { checkSqlite } from "../../db/engines/sqlite/backup.ts";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { progress, userPath } from "../support/terminal.ts";
import { remote, serverOf, ssh } from "./ssh.ts";

export const help = `
Usage: ./task backup [FILE]

Backs up the server's SQLite database while the app runs, downloads the copy and checks it.
FILE is a new file or a folder; the default is storage/backups/.`;

export async function run(args: string[], paths: Paths): Promise<number> {
  const [given, extra] = parseArgs({ args, allowPositionals: true }).positionals;
  if (extra) throw new BothyError("E_USAGE", help.trim());
  const target = given ? userPath(given) : join(paths.storage, "backups");
  const isFolder =
    !given || given.endsWith("/") || statSync(target, { throwIfNoEntry: false })?.isDirectory();
  if (!isFolder && existsSync(target)) {
    throw new BothyError("E_BACKUP_FILE", `${target} exists already. Choose another name.`);
  }
  const server = serverOf(paths);

  progress(`Backing up the database on ${server.host}`);
  let source = "";
  const made = await remote(server, ["backup"], {
    read: async (output) => (source = (await text(output)).trim()),
  });
  if (made !== 0) return made;

  progress("Downloading it");
  const file = isFolder ? join(target, basename(source)) : target;
  const partial = `${file}.${process.pid}.partial`;
  await mkdir(dirname(file), { recursive: true });
  try {
    const read = (output: NodeJS.ReadableStream): Promise<void> =>
      pipeline(output, createWriteStream(partial, { mode: 0o600, flush: true }));
    const downloaded = await ssh(server, ["cat", source], { read });
    if (downloaded !== 0) return downloaded;
    checkSqlite(partial);
    await rename(partial, file);
  } finally {
    await rm(partial, { force: true });
  }
  console.log(`Saved ${file}`);
  return 0;
}
