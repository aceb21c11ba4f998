// What the copier keeps between its rounds, in the folder offsite/ of the app's home:
//
//   state.json   see `CopierState`
//   lock         held by whoever copies, checks or restores
//   copy/        the database, the secrets and the manifest, while restic reads them
//   scratch/     a copy that is being checked or restored
//   cache/       restic's own
import { hash } from "node:crypto";
import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type OffsiteReport, readReport, writeReport } from "../../../../backups/report.ts";
import { resticSettings } from "../../restic-settings.ts";
import type { Site } from "../site.ts";

/** It may be lost at any time, which costs one needless copy. */
export interface CopierState {
  /** A digest of the address of the repository that all the rest is about. */
  repository: string;
  /** The series that new copies join. See copies.ts. */
  series?: string;
  /** Stands for all that the newest copy holds. */
  mark?: string;
  /** The files that the newest copy names and the disk did not have. */
  lost?: { description: string; digest: string };
  /** The origin of a database that the user has put in place of the repository's. */
  adopted?: string;
  /** Whether the last check found the copy at fault, or could not fetch it. */
  isInDoubt?: boolean;
  /** When the next round may start, if the interval has stretched. */
  notBefore?: number;
  /** How long the last copy took. */
  tookMs?: number;
  /** When a check began that has not ended. */
  checkingSince?: number;
  thinnedAt?: number;
  prunedAt?: number;
}

/** How often the timer in setup.sh starts a round. */
export const shortestIntervalMs = 5 * 60_000;

/** Returns the folder, which it makes if need be. */
export function workFolder({ home }: Site): string {
  const folder = join(home, "offsite");
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  return folder;
}

const stateFile = (site: Site): string => join(workFolder(site), "state.json");

/** A deploy may remove the release, and with it its link to storage/, while a round runs. */
export const sharedStorage = ({ home }: Site) => ({ storage: join(home, "storage") });

function writeState(site: Site, state: CopierState): void {
  const draft = `${stateFile(site)}.${process.pid}`;
  writeFileSync(draft, JSON.stringify(state), { flush: true });
  renameSync(draft, stateFile(site));
}

function storedState(site: Site): CopierState | undefined {
  try {
    return JSON.parse(readFileSync(stateFile(site), "utf8"));
  } catch {
    return undefined;
  }
}

/** The copier's state and its report, for the repository that a release names. */
export interface Records {
  state: CopierState;
  report: OffsiteReport;
  /** Writes both. */
  save(): void;
}

/** What was recorded about another repository counts for nothing. Hold the lock to save. */
export function openRecords(site: Site): Records {
  const repository = hash("sha256", resticSettings(site.paths).RESTIC_REPOSITORY ?? "");
  const stored = storedState(site);
  const isSame = stored?.repository === repository;
  const storedReport = isSame ? readReport(sharedStorage(site)) : undefined;
  const state = isSame && storedReport ? stored : { repository };
  const report = storedReport ?? { startedAt: Date.now(), intervalMs: shortestIntervalMs };
  return {
    state,
    report,
    save() {
      writeReport(sharedStorage(site), report);
      writeState(site, state);
    },
  };
}
