import { spawn } from "node:child_process";
import { once } from "node:events";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { prodConfig } from "./prod-config.ts";

export interface Server {
  host: string;
  port: string | undefined;
  /** Who runs setup.sh. Every other command signs in as `app`. */
  admin: string;
}

// No part can start with a dash, which ssh would take for an option.
const address = /^(?:(\w[\w.-]*)@)?(?:(\w[\w.-]*)|\[([\da-f:.]+)\])(?::(\d{1,5}))?$/i;

export function parseServer(text: string | undefined): Server {
  const [, admin = "root", name, ipv6, port] = address.exec(text ?? "") ?? [];
  const host = name ?? ipv6;
  if (host) return { host, port, admin };
  const problem =
    text === undefined
      ? "SERVER is not set"
      : `SERVER=${JSON.stringify(text)} is not an SSH address`;
  const forms = "example.com, ubuntu@example.com, example.com:2222 or [2001:db8::1]";
  throw new BothyError(
    "E_SERVER_SETTING",
    `${problem}. In config/prod.env, set it to something like ${forms}.`,
  );
}

export const serverOf = (paths: Paths): Server => parseServer(prodConfig(paths).SERVER);

/** Words as a line for a shell, in which each stays one word. ssh can send a command in no other form. */
export const shellLine = (words: string[]): string =>
  words
    .map((word) => (/^[\w./:@-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`))
    .join(" ");

export const sshOptions = ({ port }: Server): string[] => [
  // A new server's key is accepted without a question. One that has changed is still refused.
  "-oStrictHostKeyChecking=accept-new",
  "-oConnectTimeout=20",
  "-oServerAliveInterval=15",
  ...(process.stdin.isTTY ? [] : ["-oBatchMode=yes"]),
  ...(port ? ["-p", port] : []),
];

export interface SshOptions {
  user?: string;
  /** The command's standard input. "terminal" is the user's own. */
  input?: Uint8Array | Readable | "terminal";
  /** Takes the command's output, in place of the terminal. */
  read?: (output: Readable) => Promise<unknown>;
}

const sshFailed = 255;
const notFound = 127;

export function unreachable({ host }: Server, user = "app"): BothyError {
  const fix =
    user === "app"
      ? "and that ./task setup has been run"
      : "and name a user with sudo if root may not sign in";
  return new BothyError(
    "E_SSH",
    `ssh to ${user}@${host} failed. Check SERVER and your SSH key, ${fix}.`,
  );
}

/** Runs a command on the server, and gives its exit code. */
export async function ssh(
  server: Server,
  command: string[],
  options: SshOptions = {},
): Promise<number> {
  const { user = "app", input, read } = options;
  const terminal =
    input === "terminal" && process.stdin.isTTY ? ["-t", "-oLogLevel=ERROR"] : ["-T"];
  const child = spawn(
    "ssh",
    [...sshOptions(server), ...terminal, "-l", user, server.host, shellLine(command)],
    {
      stdio: [
        input === "terminal" ? "inherit" : input ? "pipe" : "ignore",
        read ? "pipe" : "inherit",
        "inherit",
      ],
    },
  );
  const closed = once(child, "close").catch((cause) => {
    throw new BothyError("E_SSH", `Could not run ssh: ${cause.message}. Is it installed?`, {
      cause,
    });
  });
  if (input && input !== "terminal" && child.stdin) {
    // A command that ends without reading its input says why itself.
    pipeline(input instanceof Uint8Array ? [input] : input, child.stdin).catch(() => {});
  }
  const [[code]] = await Promise.all([closed, child.stdout && read?.(child.stdout)]).finally(() =>
    child.kill(),
  );
  if (code === sshFailed) throw unreachable(server, user);
  if (code === notFound && user === "app") {
    throw new BothyError(
      "E_NOT_DEPLOYED",
      `${server.host} is not ready. Run ./task setup, then ./task deploy.`,
    );
  }
  return code ?? 1;
}

/** Runs one of the commands in remote/, through the script that setup.sh installs. */
export const remote = (server: Server, args: string[], options?: SshOptions): Promise<number> =>
  ssh(server, ["/usr/local/bin/bothy-server", ...args], options);
