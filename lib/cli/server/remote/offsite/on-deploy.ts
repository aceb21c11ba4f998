// What a deploy does about off-site backups. None of it can fail the deploy.
import { existsSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describeReport, readReport, reportFile } from "../../../../backups/report.ts";
import { describeError, progress } from "../../../support/terminal.ts";
import { namesRepository } from "../../restic-settings.ts";
import type { Site } from "../site.ts";
import { openRepository, originOf } from "./copies.ts";
import { pauseCopier, tellCopier, tryLock } from "./lock.ts";
import { checkBelongs } from "./make-copy.ts";
import { removePins } from "./pins.ts";
import { outdatedServerError, resticOf } from "./restic.ts";
import { faultOf } from "./round.ts";
import { openRecords, sharedStorage, workFolder } from "./state.ts";

const answerSeconds = 30;

const hasTimer = (): boolean => existsSync("/etc/systemd/system/app-offsite.timer");

/** Leaves the file without which systemd does not start the copier for a release. */
export function markRelease(site: Site): void {
  const file = join(site.paths.root, ".offsite-backups");
  if (namesRepository(site.paths)) writeFileSync(file, "");
  else rmSync(file, { force: true });
}

async function turnOff(site: Site): Promise<void> {
  if (!existsSync(reportFile(sharedStorage(site)))) return;
  using _pause = await pauseCopier(site);
  removePins(site);
  rmSync(reportFile(sharedStorage(site)));
  rmSync(join(workFolder(site), "cache"), { recursive: true, force: true });
  console.error("Warning: off-site backups are now OFF, as RESTIC_REPOSITORY is no longer set.");
}

/** Opens the repository, or makes it. Throws if copying to it would fail. */
export async function tryRepository(site: Site, isSetUp: boolean): Promise<void> {
  // A round that is under way writes the records itself.
  using lock = tryLock(site);
  const records = openRecords(site);
  try {
    if (!isSetUp) throw outdatedServerError();
    const copies = await openRepository(resticOf(site), records.report, answerSeconds);
    checkBelongs(copies, await originOf(site), records.state);
  } catch (error) {
    records.report.failure = { at: Date.now(), message: faultOf(error) };
    throw error;
  } finally {
    if (lock) records.save();
  }
}

/** Call it once the release is live. It says how things stand, and starts a round. */
export async function startOffsiteBackups(site: Site): Promise<void> {
  try {
    if (!namesRepository(site.paths)) return await turnOff(site);
    progress("Opening the repository for off-site backups");
    await tryRepository(site, hasTimer());
    await tellCopier("start", "--no-block");
    console.log("Off-site backups are on. ./task status shows the newest copy.");
  } catch (error) {
    console.error("Warning: the release is live, but off-site backups are NOT being made.");
    console.error(describeError(error));
  }
}

/** Returns the lines for `./task status`. */
export function offsiteLines(site: Site): string[] {
  if (!namesRepository(site.paths)) return ["none. To start, set RESTIC_REPOSITORY and deploy"];
  if (!hasTimer()) return [`NONE. ${outdatedServerError().message}`];
  return describeReport(readReport(sharedStorage(site))).flatMap(({ text }) => text.split("\n"));
}
