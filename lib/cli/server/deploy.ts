import { buffer } from "node:stream/consumers";
import { parseArgs } from "node:util";
import { parseEnvFile } from "../../system/env-file.ts";
import type { Paths } from "../../system/paths.ts";
import { capture, progress } from "../support/terminal.ts";
import { addOffsiteSecrets, type PasswordVerdict, settlePassword } from "./offsite-secrets.ts";
import { localSecrets, secretsFileName } from "./prod-config.ts";
import { wrongPasswordCode } from "./restic-settings.ts";
import { headCommit, ship } from "./ship.ts";
import { type Server, serverOf, ssh } from "./ssh.ts";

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

async function readServerSecrets(server: Server): Promise<Map<string, string>> {
  let bytes = Buffer.alloc(0);
  await ssh(server, ["sh", "-c", `[ ! -e ${secretsFileName} ] || cat ${secretsFileName}`], {
    async read(output) {
      bytes = await buffer(output);
    },
  });
  try {
    return parseEnvFile(bytes, secretsFileName);
  } catch {
    // Setup sends the file unchecked. No release can have used such secrets.
    return new Map();
  }
}

/** Asks quietly, since the deploy has already shown whatever is wrong with the repository. */
async function tryPassword(server: Server): Promise<PasswordVerdict> {
  const command = ["sh", "-c", "/usr/local/bin/bothy-server offsite list --brief >/dev/null 2>&1"];
  const exitCode = await ssh(server, command);
  if (exitCode === 0) return "accepted";
  return exitCode === wrongPasswordCode ? "refused" : "untried";
}

export async function run(args: string[], paths: Paths): Promise<number> {
  parseArgs({ args });
  const server = serverOf(paths);
  const commit = await headCommit(paths);

  await warnOfUncommittedChanges(paths);
  if (!localSecrets(paths)) {
    progress(`There is no config/${secretsFileName} here, so the server keeps its own`);
  }

  const password = await addOffsiteSecrets(paths, () => readServerSecrets(server));

  progress(`Pushing ${commit.slice(0, shortHashLength)} to ${server.host}`);
  let verdict: PasswordVerdict = "untried";
  try {
    const exitCode = await ship(server, paths, commit);
    if (password && exitCode === 0) verdict = await tryPassword(server);
    return exitCode;
  } finally {
    if (password) console.log(`\n${settlePassword(password, verdict)}`);
  }
}
