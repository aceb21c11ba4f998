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

Puts the working tree live on SERVER now and at each save, until Ctrl-C. It needs \
PROD_DEV=true in config/prod.env.
A save that does not build or start changes nothing. Secrets, migrations and what git ignores \
are not sent.
./task deploy or ./task rollback puts the server back on a commit.`;

const pollMs = 250;

/** Records the working tree in git, leaving the user's branches and staging area alone. */
interface TreeRecorder {
  /** Stores the files as they are now. Returns the hash of that tree, which a save changes. */
  writeTree(): Promise<string>;
  /** Makes a commit of a tree, after HEAD but on no branch, and returns its hash. */
  commitTree(tree: string): Promise<string>;
}

async function openTreeRecorder(paths: Paths): Promise<TreeRecorder> {
  // git stages the files in an index of our own, which is removed however the process ends.
  const scratch = await mkdtemp(join(tmpdir(), "bothy-prod-dev-"));
  process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit());

  const env = { ...process.env, GIT_INDEX_FILE: join(scratch, "index") };
  const git = async (...words: string[]): Promise<string> =>
    (await promisify(execFile)("git", words, { cwd: paths.root, env })).stdout.trim();
  await git("read-tree", "HEAD");

  return {
    async writeTree() {
      await git("add", "--all", "--", ":(exclude,glob)**/*.secret.env");
      return git("write-tree");
    },
    commitTree(tree) {
      const identity = ["-c", "user.name=prod-dev", "-c", "user.email=prod-dev@localhost"];
      const flags = ["--no-gpg-sign", "-p", "HEAD", "-m", "Uncommitted work"];
      return git(...identity, "commit-tree", ...flags, tree);
    },
  };
}

/** Waits until the working tree differs from `shipped`, and returns the new tree. */
async function nextTree(recorder: TreeRecorder, shipped: string): Promise<string> {
  while (true) {
    await sleep(pollMs);
    // An editor's temporary file may vanish while git reads it.
    const tree = await recorder.writeTree().catch(() => shipped);
    if (tree !== shipped) return tree;
  }
}

export async function run(args: string[], paths: Paths): Promise<void> {
  parseArgs({ args });
  const { SERVER, PROD_DEV } = prodConfig(paths);
  const server = parseServer(SERVER);
  if (!PROD_DEV) {
    throw new BothyError(
      "E_PROD_DEV_OFF",
      `prod-dev shows each save to everyone who uses ${server.host}. ` +
        "To allow that, set PROD_DEV=true in config/prod.env.",
    );
  }
  // Throws unless the repository can be deployed.
  await headCommit(paths);

  const recorder = await openTreeRecorder(paths);
  let tree = await recorder.writeTree();
  while (true) {
    const commit = await recorder.commitTree(tree);
    try {
      await ship(server, paths, commit, { fromProdDev: true });
    } catch (error) {
      console.error(describeError(error));
    }
    progress(
      "Waiting for a save. When you have finished, ./task deploy puts the server back on a commit.",
    );
    tree = await nextTree(recorder, tree);
  }
}
