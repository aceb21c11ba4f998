// What deploy and prod-dev share: sending a commit to the server, and having it put live.
import { randomUUID } from "node:crypto";
import { realpathSync } from "node:fs";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { capture, runProgram } from "../support/terminal.ts";
import { localSecrets } from "./prod-config.ts";
import {
  appUser,
  runRemoteCommand,
  type Server,
  shellLine,
  sshFlags,
  unreachableError,
} from "./ssh.ts";

/**
 * Where the commit goes in the server's repository. It is not a branch, which the push hook would
 * deploy, and it is unique to this process, so that two deploys never clash.
 */
const deployRef = `refs/deploys/${randomUUID()}`;

/** These make the push the same whatever hooks and git settings the user has. */
const pushFlags = [
  "--quiet",
  "--force",
  "--no-verify",
  "--no-follow-tags",
  "--no-signed",
  "--recurse-submodules=no",
];

const gitError = (message: string): BothyError => new BothyError("E_DEPLOY_GIT", message);

/** Returns the hash of the commit that is checked out. Throws unless it can be deployed. */
export async function headCommit({ root }: Paths): Promise<string> {
  const output = await capture("git", ["rev-parse", "--show-toplevel", "HEAD"], root).catch(
    (cause) => {
      throw gitError(`A deploy needs a git repository with a commit. ${cause.message}`);
    },
  );
  const [top, commit] = output.split("\n") as [string, string];
  if (realpathSync(top) !== realpathSync(root)) {
    throw gitError(`The project must be the top of its git repository, which is ${top}.`);
  }

  const configFiles = await capture("git", ["ls-tree", "--name-only", commit, "config/"], root);
  const secret = configFiles.split("\n").find((file) => file.endsWith(".secret.env"));
  if (secret) {
    throw gitError(
      `${secret} is committed. ` +
        `Run git rm --cached ${secret}, commit, and change the secrets in it.`,
    );
  }
  return commit;
}

async function pushCommit(server: Server, paths: Paths, commit: string): Promise<void> {
  const isIpv6 = server.host.includes(":");
  const url = `${appUser}@${isIpv6 ? `[${server.host}]` : server.host}:repo.git`;
  const exitCode = await runProgram("git", ["push", ...pushFlags, url, `${commit}:${deployRef}`], {
    cwd: paths.root,
    env: { ...process.env, GIT_SSH_COMMAND: shellLine(["ssh", ...sshFlags(server)]) },
  });
  if (exitCode !== 0) throw unreachableError(server);
}

/**
 * Pushes a commit, has the server put it live, and returns the exit code. A commit from prod-dev
 * holds unfinished work, and is sent without the secrets.
 */
export async function ship(
  server: Server,
  paths: Paths,
  commit: string,
  { fromProdDev = false } = {},
): Promise<number> {
  await pushCommit(server, paths, commit);

  const secrets = fromProdDev ? undefined : localSecrets(paths);
  const args = ["deploy", commit];
  if (fromProdDev) args.push("--draft");
  if (secrets) args.push("--secrets");
  return runRemoteCommand(server, args, { input: secrets });
}
