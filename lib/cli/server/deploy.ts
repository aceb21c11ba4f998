import { parseArgs } from "node:util";
import type { Paths } from "../../system/paths.ts";
import { capture, progress } from "../support/terminal.ts";
import { secretsName } from "./prod-config.ts";
import { headCommit, localSecrets, ship } from "./ship.ts";
import { serverOf } from "./ssh.ts";

export const help = `
Usage: ./task deploy

Sends config/prod.secret.env and the current commit to SERVER, which builds it, migrates the database, starts it,
and switches to it once it is healthy. If any step fails, the old release keeps serving.`;

const mostListed = 10;

export async function run(args: string[], paths: Paths): Promise<number> {
  parseArgs({ args });
  const server = serverOf(paths);
  const commit = await headCommit(paths);
  const changes = (await capture("git", ["status", "--porcelain"], paths.root))
    .split("\n")
    .filter(Boolean);
  if (changes.length > 0) {
    const listed = changes.slice(0, mostListed).map((line) => line.trim().replace(/^\S+\s+/, ""));
    if (changes.length > mostListed) listed.push(`and ${changes.length - mostListed} more`);
    console.error(
      ["Warning: these uncommitted changes will not be deployed:", ...listed].join("\n  "),
    );
  }
  if (!localSecrets(paths))
    progress(`There is no config/${secretsName} here, so the server keeps its own`);
  progress(`Pushing ${commit.slice(0, 7)} to ${server.host}`);
  return ship(server, paths, commit);
}
