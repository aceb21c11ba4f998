// The key for an SFTP store is one of the secrets, so that a new server needs nothing else.
import { existsSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { capture } from "../../../support/terminal.ts";
import type { Site } from "../site.ts";
import { workFolder } from "./state.ts";

/** sftp://[USER@]HOST[:PORT]/FOLDER, and sftp:[USER@]HOST:FOLDER. */
const urlForm = /^sftp:\/\/([^/]+@)?(?:\[([\da-f:.]+)\]|([^/:]+))(?::(\d+))?\//i;
const shortForm = /^sftp:([^:/]+):/;

const keyFile = (site: Site): string => join(workFolder(site), "ssh-key");

/** Returns ssh's arguments that say where an SFTP repository is. Any other store has none. */
export function sftpDestination(repository: string): string[] | undefined {
  const [, user = "", ipv6, name, port] = urlForm.exec(repository) ?? [];
  const host = ipv6 ?? name;
  if (host) return [...(port ? ["-p", port] : []), `${decodeURIComponent(user)}${host}`];
  const destination = shortForm.exec(repository)?.[1];
  return destination ? [destination] : undefined;
}

/** Returns restic's options for an SFTP repository, and puts the key where ssh can read it. */
export function sftpOptions(site: Site, repository: string, key: string | undefined): string[] {
  const destination = sftpDestination(repository);
  if (!destination) return [];

  const ssh = [
    "ssh",
    "-oBatchMode=yes",
    // The store's key is accepted the first time. One that has changed is refused.
    "-oStrictHostKeyChecking=accept-new",
    "-oConnectTimeout=20",
    "-oServerAliveInterval=15",
    "-oLogLevel=ERROR",
  ];
  if (key) {
    const draft = `${keyFile(site)}.${process.pid}`;
    writeFileSync(draft, `${key.trim()}\n`, { mode: 0o600 });
    renameSync(draft, keyFile(site));
    ssh.push("-i", keyFile(site));
  }
  return ["--option", `sftp.command=${[...ssh, ...destination, "-s", "sftp"].join(" ")}`];
}

/** Says what to do about a store that has turned the server away. */
export async function describeSshKey(site: Site): Promise<string> {
  if (!existsSync(keyFile(site))) return "Run ./task deploy, which makes a key for the store.";
  return capture("ssh-keygen", ["-y", "-P", "", "-f", keyFile(site)], "/").then(
    (publicKey) => `Add this line to .ssh/authorized_keys on the store:\n${publicKey}`,
    () => "BACKUP_SSH_KEY must be a private key with no passphrase. Remove it to have one made.",
  );
}
