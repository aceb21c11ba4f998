import { readConfigFile } from "../../system/config-sources.ts";
import type { Paths } from "../../system/paths.ts";
import { secretsFileName } from "./prod-config.ts";

/** What restic and its stores read from the environment, and our key for SFTP. */
export const resticSettingName = /^((RESTIC|AWS|B2|AZURE|GOOGLE|OS|ST|RCLONE)_|BACKUP_SSH_KEY$)/;

export type ResticSettings = Record<string, string | undefined>;

/**
 * Reads the config files alone. A shell may hold the same names for its owner's own backups, which
 * have nothing to do with the app's.
 */
export function resticSettings(paths: Paths): ResticSettings {
  const names = ["default.env", "prod.env", secretsFileName];
  const all = new Map(names.flatMap((name) => [...readConfigFile({ paths }, name)]));
  return Object.fromEntries([...all].filter(([key, text]) => resticSettingName.test(key) && text));
}

export const namesRepository = (paths: Paths): boolean =>
  resticSettings(paths).RESTIC_REPOSITORY !== undefined;

export const hasPassword = (settings: ResticSettings): boolean =>
  ["RESTIC_PASSWORD", "RESTIC_PASSWORD_FILE", "RESTIC_PASSWORD_COMMAND"].some(
    (name) => settings[name] !== undefined,
  );

/** The exit code of `bothy-server offsite list` where the repository has another password. */
export const wrongPasswordCode = 3;
