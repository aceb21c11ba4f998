// Naming a repository is all that off-site backups ask of the user. A deploy adds the other secrets
// that they need to config/prod.secret.env.
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { mkdtempDisposable } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { newSecret } from "../../system/app-secret.ts";
import { encodingOf } from "../../system/env-file.ts";
import type { Paths } from "../../system/paths.ts";
import { capture } from "../support/terminal.ts";
import { localSecrets, secretsFile, secretsFileName } from "./prod-config.ts";
import { hasPassword, resticSettings } from "./restic-settings.ts";

/** A password that a deploy has put in the secrets file. */
export interface AddedPassword {
  /** False if it is the one that the server had. */
  isNew: boolean;
  /** Takes it out of the file again. */
  remove(): void;
}

async function newSshKey(): Promise<string> {
  await using scratch = await mkdtempDisposable(join(tmpdir(), "bothy-key-"));
  const args = ["-q", "-t", "ed25519", "-N", "", "-C", "bothy-backups", "-f", "key"];
  await capture("ssh-keygen", args, scratch.path);
  return readFileSync(join(scratch.path, "key"), "utf8");
}

/** Adds a setting at the end of the file, where it overrides an empty one. Returns the lines. */
function addSecret(paths: Paths, comment: string, name: string, value: string): string {
  const file = secretsFile(paths);
  const bytes = readFileSync(file);
  if (encodingOf(bytes) !== "utf-8") {
    writeFileSync(file, new TextDecoder(encodingOf(bytes)).decode(bytes), { flush: true });
  }
  const quoted = `"${value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
  const lines = `\n# ${comment}\n${name}=${/^[\w-]+$/.test(value) ? value : quoted}\n`;
  appendFileSync(file, lines, { flush: true });
  return lines;
}

/**
 * Where a repository is named, adds the password and the SFTP key that the secrets file lacks. What
 * the server has already is taken over, since a new one would lock it out of its own backups.
 */
export async function addOffsiteSecrets(
  paths: Paths,
  readServerSecrets: () => Promise<Map<string, string>>,
): Promise<AddedPassword | undefined> {
  const settings = resticSettings(paths);
  const repository = settings.RESTIC_REPOSITORY;
  if (!repository || !localSecrets(paths)) return undefined;
  const needsKey = repository.startsWith("sftp:") && !settings.BACKUP_SSH_KEY;
  if (!needsKey && hasPassword(settings)) return undefined;

  const onServer = await readServerSecrets();
  if (needsKey) {
    const key = onServer.get("BACKUP_SSH_KEY") || (await newSshKey());
    addSecret(paths, "The server signs in to the backups' store with this.", "BACKUP_SSH_KEY", key);
  }
  if (hasPassword(settings)) return undefined;

  const known = onServer.get("RESTIC_PASSWORD");
  const comment = "The off-site backups cannot be read without this. Keep a copy somewhere safe.";
  const lines = addSecret(paths, comment, "RESTIC_PASSWORD", known || newSecret());
  const file = secretsFile(paths);
  return {
    isNew: !known,
    remove: () => writeFileSync(file, readFileSync(file, "utf8").replace(lines, "")),
  };
}

/** What the repository made of a password. */
export type PasswordVerdict = "accepted" | "refused" | "untried";

/** Returns what to tell the user. A password that the repository has refused is taken out again. */
export function settlePassword({ isNew, remove }: AddedPassword, verdict: PasswordVerdict): string {
  const file = `config/${secretsFileName}`;
  if (verdict === "refused") {
    remove();
    return (
      "The repository exists already, and needs the password that it was made with. " +
      `Put that in ${file} as RESTIC_PASSWORD, and deploy again.`
    );
  }
  const password = isNew ? "A new password" : "The server's password";
  const caveat = "\nIf the repository exists already, put its own password there instead.";
  return (
    `${password} for the off-site backups is now in ${file}, as RESTIC_PASSWORD.\n` +
    "KEEP A COPY of that file somewhere else, such as in a password manager: " +
    "without the password, nobody can read the backups." +
    (verdict === "untried" ? caveat : "")
  );
}
