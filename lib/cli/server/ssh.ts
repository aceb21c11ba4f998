// How the commands in this folder, which run on the user's machine, reach the server. Most of them
// have a second half, of the same name, in remote/.
import { spawn } from "node:child_process";
import { once } from "node:events";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";
import { prodConfig } from "./prod-config.ts";

/** The setting SERVER, in its parts. */
export interface Server {
  host: string;
  port: string | undefined;
  /** Who runs setup.sh. Every other command signs in as {@link appUser}. */
  admin: string;
}

/** The account that setup.sh makes to run the app. */
export const appUser = "app";

/**
 * [USER@]HOST[:PORT], where HOST is a name or an IPv6 address in brackets. No part can start with a
 * dash, which ssh would take for an option.
 */
const addressPattern = /^(?:(\w[\w.-]*)@)?(?:(\w[\w.-]*)|\[([\da-f:.]+)\])(?::(\d{1,5}))?$/i;

export function parseServer(text: string | undefined): Server {
  const [, admin = "root", name, ipv6, port] = addressPattern.exec(text ?? "") ?? [];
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

/** A word in which no character means anything to a shell. */
const plainWord = /^[\w./:@-]+$/;

const quoteForShell = (word: string): string =>
  plainWord.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;

/** Joins words so that a shell splits them as they were. ssh sends a command in no other form. */
export const shellLine = (words: string[]): string => words.map(quoteForShell).join(" ");

/** Returns the flags for every connection, git's included. */
export function sshFlags({ port }: Server): string[] {
  const flags = [
    // A new server's key is accepted without a question. A key that has changed is still refused.
    "-oStrictHostKeyChecking=accept-new",
    "-oConnectTimeout=20",
    "-oServerAliveInterval=15",
  ];
  // With no terminal, fail instead of waiting for a password.
  if (!process.stdin.isTTY) flags.push("-oBatchMode=yes");
  if (port) flags.push("-p", port);
  return flags;
}

export interface SshOptions {
  /** By default {@link appUser}. */
  user?: string;
  /** The command's standard input. "terminal" is the user's own. */
  input?: Uint8Array | Readable | "terminal";
  /** Takes the command's output, in place of the terminal. */
  read?: (output: Readable) => Promise<unknown>;
}

/** ssh's exit code for a failure of its own, as opposed to the command's. */
const sshFailedCode = 255;
/** A shell's exit code for a program that does not exist. */
const notFoundCode = 127;

export function unreachableError({ host }: Server, user = appUser): BothyError {
  const fix =
    user === appUser
      ? "and that ./task setup has been run"
      : "and name a user with sudo if root may not sign in";
  return new BothyError(
    "E_SSH",
    `ssh to ${user}@${host} failed. Check SERVER and your SSH key, ${fix}.`,
  );
}

function stdinMode(input: SshOptions["input"]): "inherit" | "pipe" | "ignore" {
  if (input === "terminal") return "inherit";
  return input ? "pipe" : "ignore";
}

/** Runs a command on the server, and returns its exit code. */
export async function ssh(
  server: Server,
  command: string[],
  { user = appUser, input, read }: SshOptions = {},
): Promise<number> {
  const isInteractive = input === "terminal" && process.stdin.isTTY;
  const terminalFlags = isInteractive ? ["-t", "-oLogLevel=ERROR"] : ["-T"];
  const args = [...sshFlags(server), ...terminalFlags, "-l", user, server.host, shellLine(command)];
  const child = spawn("ssh", args, {
    stdio: [stdinMode(input), read ? "pipe" : "inherit", "inherit"],
  });
  const closed = once(child, "close").catch((cause) => {
    const message = `Could not run ssh: ${cause.message}. Is it installed?`;
    throw new BothyError("E_SSH", message, { cause });
  });

  if (input && input !== "terminal" && child.stdin) {
    // The error is ignored, because a command that ends without reading its input says why itself.
    pipeline(input instanceof Uint8Array ? [input] : input, child.stdin).catch(() => {});
  }
  const reading = child.stdout && read?.(child.stdout);
  // If the reading fails, ssh is still running and must be stopped.
  const [[exitCode]] = await Promise.all([closed, reading]).finally(() => child.kill());

  if (exitCode === sshFailedCode) throw unreachableError(server, user);
  if (exitCode === notFoundCode && user === appUser) {
    throw new BothyError(
      "E_NOT_DEPLOYED",
      `${server.host} is not ready. Run ./task setup, then ./task deploy.`,
    );
  }
  // There is no code where a signal ended ssh.
  return exitCode ?? 1;
}

/** Runs one of the commands in remote/, or the REPL, through the script that setup.sh installs. */
export const runRemoteCommand = (
  server: Server,
  args: string[],
  options?: SshOptions,
): Promise<number> => ssh(server, ["/usr/local/bin/bothy-server", ...args], options);
