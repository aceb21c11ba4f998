import { randomUUID } from "node:crypto";
import { existsSync, readFileSync, realpathSync } from "node:fs";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { capture, runProgram } from "../support/terminal.ts";
import { secretsFile } from "./prod-config.ts";
import { remote, type Server, shellLine, sshOptions, unreachable } from "./ssh.ts";

/** Not a branch, so that the push hook leaves it alone; and this command's own, so that two never clash. */
const ref = `refs/deploys/${randomUUID()}`;

/** The commit that is checked out. Throws unless it can be deployed. */
export async function headCommit({ root }: Paths): Promise<string> {
  const [top, commit] = (
    await capture("git", ["rev-parse", "--show-toplevel", "HEAD"], root).catch((cause) => {
      throw new BothyError(
        "E_DEPLOY_GIT",
        `A deploy needs a git repository with a commit. ${cause.message}`,
      );
    })
  ).split("\n") as [string, string];
  if (realpathSync(top) !== realpathSync(root)) {
    throw new BothyError(
      "E_DEPLOY_GIT",
      `The project must be the top of its git repository, which is ${top}.`,
    );
  }
  const files = await capture("git", ["ls-tree", "--name-only", commit, "config/"], root);
  const secret = files.split("\n").find((file) => file.endsWith(".secret.env"));
  if (secret) {
    const message = `${secret} is committed. Run git rm --cached ${secret}, commit, and change the secrets in it.`;
    throw new BothyError("E_DEPLOY_GIT", message);
  }
  return commit;
}

export const localSecrets = (paths: Paths): Buffer | undefined =>
  existsSync(secretsFile(paths)) ? readFileSync(secretsFile(paths)) : undefined;

/** Pushes a commit and has the server put it live. Gives the exit code. */
export async function ship(
  server: Server,
  paths: Paths,
  commit: string,
  { draft = false } = {},
): Promise<number> {
  const url = `app@${server.host.includes(":") ? `[${server.host}]` : server.host}:repo.git`;
  const flags = [
    "--quiet",
    "--force",
    "--no-verify",
    "--no-follow-tags",
    "--no-signed",
    "--recurse-submodules=no",
  ];
  const pushed = await runProgram("git", ["push", ...flags, url, `${commit}:${ref}`], {
    cwd: paths.root,
    env: { ...process.env, GIT_SSH_COMMAND: shellLine(["ssh", ...sshOptions(server)]) },
  });
  if (pushed !== 0) throw unreachable(server);
  const input = draft ? undefined : localSecrets(paths);
  return remote(
    server,
    ["deploy", commit, ...(draft ? ["--draft"] : []), ...(input ? ["--secrets"] : [])],
    { input },
  );
}
