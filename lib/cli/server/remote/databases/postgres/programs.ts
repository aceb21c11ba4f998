// Runs pg_dump, pg_restore and psql. They get the address and the password in their environment,
// since every user of the machine can read a command line.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import type { Readable, Writable } from "node:stream";
import { text } from "node:stream/consumers";
import pg from "pg";
import { modeOf, sslModes } from "../../../../../db/engines/postgres/tls.ts";
import { readPostgresUrl, type UrlParams } from "../../../../../db/engines/postgres/url.ts";
import { BothyError } from "../../../../../schema/error.ts";

type ProgramName = "pg_dump" | "pg_restore" | "psql";

const systemAuthorities = "/etc/ssl/certs/ca-certificates.crt";
const longestComplaint = 2000;

/** Says in libpq's words what the app takes the URL to mean. */
function tlsVariables(params: UrlParams): NodeJS.ProcessEnv {
  const chosen = modeOf(params) ?? "prefer";
  if (chosen === "no-verify") return { PGSSLMODE: "require", PGSSLROOTCERT: undefined };

  const mode = sslModes.includes(chosen) ? chosen : "verify-full";
  const hasOwnAuthority = params.sslrootcert
    ? params.sslrootcert !== "system"
    : existsSync(join(homedir(), ".postgresql", "root.crt"));
  if (hasOwnAuthority) return { PGSSLMODE: mode, PGSSLROOTCERT: params.sslrootcert };
  // Anyone can get a certificate from a public authority, so only the name in it proves anything.
  return mode.startsWith("verify")
    ? { PGSSLMODE: "verify-full", PGSSLROOTCERT: systemAuthorities }
    : { PGSSLMODE: mode, PGSSLROOTCERT: undefined };
}

/** Returns the variables with which libpq connects to where `url` leads the app. */
export function loginVariables(url: string): NodeJS.ProcessEnv {
  const { rest, params, options } = readPostgresUrl(url);
  const { host, port, user, password, database } = new pg.Client({ connectionString: rest });
  return {
    PGHOST: host.replace(/^\[(.*)\]$/, "$1"),
    PGPORT: String(port),
    PGUSER: user,
    PGPASSWORD: password ?? undefined,
    PGDATABASE: database,
    PGOPTIONS: options || undefined,
    PGAPPNAME: "bothy-backup",
    PGCONNECT_TIMEOUT: params.connect_timeout ?? "30",
    PGCHANNELBINDING: params.channel_binding,
    PGSSLCERT: params.sslcert,
    PGSSLKEY: params.sslkey,
    PGSSLCRL: params.sslcrl,
    ...tlsVariables(params),
  };
}

const howToInstall =
  "As root on the server, install postgresql-client-N, where N is the version of your Postgres. " +
  "If apt has none, add the repository at https://apt.postgresql.org.";

function failure(program: ProgramName, complaint: string): BothyError {
  const isTooOld = /server version mismatch|unsupported version .* in file header/.test(complaint);
  const said = complaint.trim().slice(-longestComplaint);
  return isTooOld
    ? new BothyError("E_BACKUP_POSTGRES", `${program} is too old. ${howToInstall}\n${said}`)
    : new BothyError("E_PROGRAM_FAILED", `${program} failed:\n${said}`);
}

export interface RunningProgram {
  input: Writable;
  output: Readable;
  /** Resolves with the program's warnings, or rejects with its complaint. */
  ended: Promise<string>;
  stop(): void;
}

export function startProgram(
  program: ProgramName,
  args: string[],
  login: NodeJS.ProcessEnv = {},
): RunningProgram {
  const child = spawn(program, args, { env: { ...process.env, LC_ALL: "C", ...login } });
  const closed = once(child, "close").catch((cause) => {
    const message = `Could not run ${program}: ${cause.message}. Run ./task setup to install it.`;
    throw new BothyError("E_BACKUP_POSTGRES", message, { cause });
  });
  const ended = Promise.all([closed, text(child.stderr)]).then(([[code, signal], complaint]) => {
    if (code !== 0) throw failure(program, complaint || `It ended with ${code ?? signal}.`);
    return complaint;
  });
  // It may fail while the caller is still reading or writing.
  ended.catch(() => {});
  return { input: child.stdin, output: child.stdout, ended, stop: () => child.kill() };
}

/** Runs a program to its end, and returns what it printed. */
export async function outputOf(
  program: ProgramName,
  args: string[],
  login?: NodeJS.ProcessEnv,
): Promise<string> {
  const { input, output, ended } = startProgram(program, args, login);
  input.destroy();
  const [, printed] = await Promise.all([ended, text(output)]);
  return printed;
}
