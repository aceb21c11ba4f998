import { execFile } from "node:child_process";
import { rmSync } from "node:fs";
import { mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs, promisify } from "node:util";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { describeError, progress } from "../support/terminal.ts";
import { prodConfig } from "./prod-config.ts";
import { headCommit, ship } from "./ship.ts";
import { parseServer } from "./ssh.ts";

export const help = `
Usage: ./task prod-dev

Puts the working tree live on SERVER now and at each save, until Ctrl-C. It needs PROD_DEV=true in config/prod.env.
A save that does not build or start changes nothing. Secrets, migrations and what git ignores are not sent.
./task deploy or ./task rollback puts the server back on a commit.`;

const pollMs = 250;

export async function run(args: string[], paths: Paths): Promise<void> {
  parseArgs({ args });
  const { SERVER, PROD_DEV } = prodConfig(paths);
  const server = parseServer(SERVER);
  if (!PROD_DEV) {
    const message = `prod-dev shows each save to everyone who uses ${server.host}. To allow that, set PROD_DEV=true in config/prod.env.`;
    throw new BothyError("E_PROD_DEV_OFF", message);
  }
  await headCommit(paths);

  // Each save becomes a commit on no branch, made in an index of its own, so the user's staging area is left alone.
  const scratch = await mkdtemp(join(tmpdir(), "bothy-prod-dev-"));
  process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit());
  const env = { ...process.env, GIT_INDEX_FILE: join(scratch, "index") };
  const git = async (...words: string[]): Promise<string> =>
    (await promisify(execFile)("git", words, { cwd: paths.root, env })).stdout.trim();
  const identity = ["-c", "user.name=prod-dev", "-c", "user.email=prod-dev@localhost"];
  const workingTree = async (): Promise<string> => {
    await git("add", "--all", "--", ":(exclude,glob)**/*.secret.env");
    return git("write-tree");
  };

  await git("read-tree", "HEAD");
  for (let sent = await workingTree(); ; ) {
    const commit = await git(
      ...identity,
      "commit-tree",
      "--no-gpg-sign",
      "-p",
      "HEAD",
      "-m",
      "Uncommitted work",
      sent,
    );
    await ship(server, paths, commit, { draft: true }).catch((error) =>
      console.error(describeError(error)),
    );
    progress(
      "Waiting for a save. When you have finished, ./task deploy puts the server back on a commit.",
    );
    for (const last = sent; sent === last; ) {
      await sleep(pollMs);
      // An editor's temporary file may vanish while git reads it.
      sent = await workingTree().catch(() => last);
    }
  }
}
