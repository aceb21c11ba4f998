// Runs restic. The secrets reach it through its environment, and are taken out of what it says.
// Only flags that restic 0.12 has are used, as that is Ubuntu 22.04's.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { isAbsolute, join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { hasCode } from "../../../../db/engines/errors.ts";
import { BothyError } from "../../../../schema/error.ts";
import { maskPasswordInUrl, passwordInUrl } from "../../../../schema/url-password.ts";
import {
  hasPassword,
  type ResticSettings,
  resticSettingName,
  resticSettings,
} from "../../restic-settings.ts";
import type { Site } from "../site.ts";
import { describeSshKey, sftpOptions } from "./sftp.ts";
import { workFolder } from "./state.ts";

export interface ResticOptions {
  /** For a command that should answer at once. restic itself tries for many minutes. */
  timeoutSeconds?: number;
  /** How long to wait for another machine's lock. */
  lockWaitSeconds?: number;
}

/** Runs a command in the work folder, and returns what it printed. */
export type Restic = (args: string[], options?: ResticOptions) => Promise<string>;

const lockRetryMs = 2000;
const linesShown = 4;
const secretName = /PASSWORD|SECRET|TOKEN|KEY|SAS/;

/** How the stores say that there is no repository, as opposed to failing to look. */
const noRepository =
  /repository does not exist|unable to open config file.*(no such file|(key|bucket|file|object|>) does(n't| not) exist|\b404\b|NotFound)/i;

const unreadableData =
  /Load\(<(data|index)|ciphertext verification|invalid data|not found in (index|repository)|There were \d+ errors/;

function withoutSecrets(output: string, settings: ResticSettings): string {
  const secrets = Object.entries(settings).map(([name, value = ""]) =>
    secretName.test(name) ? value : passwordInUrl(value.replace(/^\w+:(?=http)/, "")),
  );
  let masked = maskPasswordInUrl(output);
  for (const secret of secrets) if (secret) masked = masked.replaceAll(secret, "[secret]");
  return masked;
}

/** Picks the lines that say what went wrong, without the stack that restic may add. */
function gistOf(output: string): string {
  const noise =
    /^(\s|github\.com|main\.|runtime\.|Is there a repository|the `unlock`|storage ID)|UtimesNano/;
  const lines = output.split(/\r?\n/).filter((line) => line !== "" && !noise.test(line));
  return [...new Set(lines)].slice(-linesShown).join("\n");
}

async function failureOf(site: Site, settings: ResticSettings, output: string): Promise<Error> {
  const gist = gistOf(withoutSecrets(output, settings));
  if (/wrong password/.test(output)) {
    return new BothyError(
      "E_OFFSITE_PASSWORD",
      "The repository exists already, and RESTIC_PASSWORD does not open it. Put the password " +
        "that it was made with in config/prod.secret.env, and run ./task deploy.",
    );
  }
  if (/already locked/.test(output)) {
    const advice = "A lock that a lost machine left lapses after 30 minutes.";
    return new BothyError("E_OFFSITE_LOCKED", `The repository is in use. ${advice}\n${gist}`);
  }
  if (noRepository.test(output)) {
    const message = "There is no repository at RESTIC_REPOSITORY. Check its address.";
    return new BothyError("E_OFFSITE_NO_REPOSITORY", `${message}\n${gist}`);
  }
  if (unreadableData.test(output)) {
    return new BothyError(
      "E_OFFSITE_DAMAGED",
      `restic could not read some of the repository's data:\n${gist}\nIf that happens again, the ` +
        "store has lost it, and new copies may build on what is lost. Name a new repository in " +
        "RESTIC_REPOSITORY and deploy. Keep the old one, whose other copies may be whole.",
    );
  }
  const advice = /Permission denied \(/.test(output)
    ? await describeSshKey(site)
    : "Check RESTIC_REPOSITORY and the store's keys in config/prod.secret.env.";
  return new BothyError("E_OFFSITE_STORE", `restic failed:\n${gist}\n${advice}`);
}

export const noRepositoryError = (): BothyError =>
  new BothyError(
    "E_OFFSITE_SETTING",
    "The live release names no repository for off-site backups. " +
      "Set RESTIC_REPOSITORY in config/prod.secret.env, and run ./task deploy.",
  );

function checkSettings(settings: ResticSettings): string {
  const refuse = (message: string): never => {
    throw new BothyError("E_OFFSITE_SETTING", message);
  };
  const repository = settings.RESTIC_REPOSITORY;
  if (!repository) throw noRepositoryError();
  const path = repository.replace(/^local:/, "");
  if (!isAbsolute(path) && !/^\w+:/.test(path)) {
    refuse(
      "RESTIC_REPOSITORY must name its kind of store, as in s3:HOST/BUCKET or " +
        "sftp:USER@HOST:FOLDER, or be a whole path.",
    );
  }
  if (!hasPassword(settings)) {
    refuse("RESTIC_PASSWORD is not set. Run ./task deploy, which makes one for a new repository.");
  }
  return repository;
}

export const outdatedServerError = (): BothyError =>
  new BothyError(
    "E_OFFSITE_SETUP",
    "This server was set up without off-site backups. " +
      "Run ./task upgrade --scripts, and then ./task setup.",
  );

/** Returns restic for the repository that a release names. Throws if it names none. */
export function resticOf(site: Site): Restic {
  const settings = resticSettings(site.paths);
  const storeOptions = sftpOptions(site, checkSettings(settings), settings.BACKUP_SSH_KEY);
  const inherited = Object.entries(process.env).filter(([name]) => !resticSettingName.test(name));
  const env = {
    ...Object.fromEntries(inherited),
    RESTIC_CACHE_DIR: join(workFolder(site), "cache"),
    ...settings,
    BACKUP_SSH_KEY: undefined,
    TZ: "UTC",
  };

  async function runOnce(args: string[], timeoutSeconds?: number): Promise<string> {
    const child = spawn("restic", [...storeOptions, ...args], {
      cwd: workFolder(site),
      env,
      stdio: ["ignore", "pipe", "pipe"],
      timeout: timeoutSeconds && timeoutSeconds * 1000,
      killSignal: "SIGKILL",
    });
    let errors = "";
    child.stderr.setEncoding("utf8").on("data", (chunk) => {
      errors += chunk;
    });
    // The ssh of a restic that was killed may keep the pipe open.
    child.on("exit", () => child.killed && child.stderr.destroy());
    const [[code, signal], output] = await Promise.all([
      once(child, "close"),
      text(child.stdout),
    ]).catch((error) => {
      throw error.code === "ENOENT" ? outdatedServerError() : error;
    });
    if (code === 0) return output;

    if (child.killed) errors += `\nThe store did not answer within ${timeoutSeconds} s.`;
    else if (signal) errors += `\nIt was ended by ${signal}.`;
    throw await failureOf(site, settings, errors);
  }

  return async (args, { timeoutSeconds, lockWaitSeconds = 0 } = {}) => {
    const deadline = Date.now() + lockWaitSeconds * 1000;
    for (let tries = 1; ; tries++) {
      try {
        return await runOnce(args, timeoutSeconds);
      } catch (error) {
        if (!hasCode(error, "E_OFFSITE_LOCKED") || (tries > 1 && Date.now() > deadline))
          throw error;
      }
      // This removes only the locks that are 30 minutes old, or whose process here has ended.
      if (tries === 1) await runOnce(["unlock"]);
      else await sleep(lockRetryMs);
    }
  };
}
