import { parseArgs } from "node:util";
import type { Paths } from "../../system/paths.ts";
import { capture, progress } from "../support/terminal.ts";
import { localSecrets, secretsFileName } from "./prod-config.ts";
import { headCommit, ship } from "./ship.ts";
import { serverOf } from "./ssh.ts";

export const help = `
Usage: ./task deploy

Sends config/prod.secret.env and the current commit to SERVER, which builds it, migrates the \
database, starts it,
and switches to it once it is healthy. If any step fails, the old release keeps serving.`;

const maxFilesListed = 10;
const shortHashLength = 7;

/** The letters, such as "M" or "??", before the path in a line of `git status --porcelain`. */
const statusLetters = /^\S+\s+/;

async function warnOfUncommittedChanges(paths: Paths): Promise<void> {
  const status = await capture("git", ["status", "--porcelain"], paths.root);
  const changes = status.split("\n").filter(Boolean);
  if (changes.length === 0) return;

  const files = changes.map((line) => line.trim().replace(statusLetters, ""));
  const listed = files.slice(0, maxFilesListed);
  if (files.length > maxFilesListed) listed.push(`and ${files.length - maxFilesListed} more`);
  console.error(
    ["Warning: these uncommitted changes will not be deployed:", ...listed].join("\n  "),
  );
}

export async function run(args: string[], paths: Paths): Promise<number> {
  parseArgs({ args });
  const server = serverOf(paths);
  const commit = await headCommit(paths);

  await warnOfUncommittedChanges(paths);
  if (!localSecrets(paths)) {
    progress(`There is no config/${secretsFileName} here, so the server keeps its own`);
  }

  progress(`Pushing ${commit.slice(0, shortHashLength)} to ${server.host}`);
  return ship(server, paths, commit);
}
