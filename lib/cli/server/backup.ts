import { createHash } from "node:crypto";
import { createReadStream, createWriteStream, existsSync, statSync } from "node:fs";
import { mkdir, rename, rm } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { parseArgs } from "node:util";
import { checkSqlite } from "../../db/engines/sqlite/backup.ts";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { progress, userPath } from "../support/terminal.ts";
import { runRemoteCommand, type Server, serverOf, ssh } from "./ssh.ts";

export const help = `
Usage: ./task backup [FILE]
       ./task backup --offsite [--check] [--start-over]

Backs up the server's database while the app runs, downloads the copy and checks it.
FILE is a new file or a folder; the default is storage/backups/.

  --offsite      make an off-site copy now, and download nothing
  --check        then restore that copy to a scratch place, as the weekly check does
  --start-over   copy even though the repository holds another database, or has vanished`;

/** The server has read the dump through. This machine may have no pg_restore to do so again. */
async function checkSameAsOnServer(
  server: Server,
  serverFile: string,
  file: string,
): Promise<void> {
  let expected = "";
  await ssh(server, ["sha256sum", serverFile], {
    async read(output) {
      [expected = ""] = (await text(output)).split(" ");
    },
  });
  const digest = createHash("sha256");
  for await (const chunk of createReadStream(file)) digest.update(chunk);
  if (digest.digest("hex") === expected) return;
  throw new BothyError(
    "E_DB_CORRUPT",
    `The download is not the same as ${serverFile} on the server. Run ./task backup again.`,
  );
}

/** Downloads to a file beside `file`, which gets that name only once it has passed its check. */
async function download(server: Server, serverFile: string, file: string): Promise<number> {
  const partial = `${file}.${process.pid}.partial`;
  await mkdir(dirname(file), { recursive: true });
  try {
    const exitCode = await ssh(server, ["cat", serverFile], {
      read: (output) => pipeline(output, createWriteStream(partial, { mode: 0o600, flush: true })),
    });
    if (exitCode !== 0) return exitCode;

    if (serverFile.endsWith(".dump")) await checkSameAsOnServer(server, serverFile, partial);
    else checkSqlite(partial);
    await rename(partial, file);
    return 0;
  } finally {
    await rm(partial, { force: true });
  }
}

export async function run(args: string[], paths: Paths): Promise<number> {
  const flag = { type: "boolean" } as const;
  const options = { offsite: flag, check: flag, "start-over": flag };
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const [typedPath, extra] = positionals;
  const { offsite, ...offsiteFlags } = values;
  const flags = Object.keys(offsiteFlags).map((name) => `--${name}`);
  if (extra || (offsite ? typedPath : flags[0])) throw new BothyError("E_USAGE", help.trim());
  if (offsite) return runRemoteCommand(serverOf(paths), ["offsite", "copy", ...flags]);

  const target = typedPath ? userPath(typedPath) : join(paths.storage, "backups");
  const isFolder =
    !typedPath ||
    typedPath.endsWith("/") ||
    statSync(target, { throwIfNoEntry: false })?.isDirectory();
  if (!isFolder && existsSync(target)) {
    throw new BothyError("E_BACKUP_FILE", `${target} exists already. Choose another name.`);
  }
  const server = serverOf(paths);

  progress(`Backing up the database on ${server.host}`);
  let serverFile = "";
  const backupExitCode = await runRemoteCommand(server, ["backup"], {
    async read(output) {
      serverFile = (await text(output)).trim();
    },
  });
  if (backupExitCode !== 0) return backupExitCode;

  progress("Downloading it");
  const file = isFolder ? join(target, basename(serverFile)) : target;
  const downloadExitCode = await download(server, serverFile, file);
  if (downloadExitCode === 0) console.log(`Saved ${file}`);
  return downloadExitCode;
}
