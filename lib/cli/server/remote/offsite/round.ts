// One round of the copier, which the timer starts every five minutes: a copy if anything has
// changed, then whichever of thinning and the weekly check is due.
import { hasCode } from "../../../../db/engines/errors.ts";
import { BothyError } from "../../../../schema/error.ts";
import { maskPasswordInUrl } from "../../../../schema/url-password.ts";
import { describeError } from "../../../support/terminal.ts";
import type { Site } from "../site.ts";
import { checkNewestCopy } from "./check-copy.ts";
import { describeCopy, originOf } from "./copies.ts";
import { tryLock, waitForLock } from "./lock.ts";
import { copyIfChanged } from "./make-copy.ts";
import { clearScratch } from "./pins.ts";
import { openRecords, type Records, shortestIntervalMs } from "./state.ts";
import { hasPassed, thinOut } from "./thin-out.ts";

export interface RoundOptions {
  /** The timer started it. Otherwise a person did, who wants a copy even if nothing has changed. */
  scheduled?: boolean;
  /** Checks the copy even if the weekly check is not due. */
  check?: boolean;
  /** Copies even if the repository holds another database, or has lost this one's copies. */
  startOver?: boolean;
}

/** Copying may take one part in so many of the time. */
const timeShare = 20;
/** One long copy alone, such as the first upload, counts as no longer than this. */
const longestOutlierMs = 3 * 60_000;
const dayMs = 86_400_000;
const checkEveryMs = 7 * dayMs;
const recheckAfterMs = dayMs;
/** Where the server lacks the room or the rights for a check, which says nothing of the copy. */
const cannotCheckCodes = ["E_OFFSITE_DISK", "E_BACKUP_POSTGRES"];

/** Words an error for the report, which is shown and mailed. */
export const faultOf = (error: unknown): string =>
  maskPasswordInUrl(error instanceof Error ? error.message : String(error));

const lostFilesError = (description: string): BothyError =>
  new BothyError(
    "E_OFFSITE_DAMAGED",
    `The newest copy lacks files that its database names, as the server's disk does: ${description}. ` +
      "To bring them back from an earlier copy: ./task restore --at latest --files-only",
  );

/** Runs `copyIfChanged`, and stretches the interval to fit the time that it took. */
async function copyAndPace(site: Site, records: Records): Promise<boolean> {
  const { state, report } = records;
  const startedAt = Date.now();
  const hasCopied = await copyIfChanged(site, records);
  const tookMs = Date.now() - startedAt;
  const usualMs = Math.min(tookMs, Math.max(state.tookMs ?? 0, longestOutlierMs));
  if (hasCopied) state.tookMs = tookMs;

  const intervals = Math.max(1, Math.ceil((usualMs * timeShare) / shortestIntervalMs));
  report.intervalMs = intervals * shortestIntervalMs;
  state.notBefore = intervals > 1 ? startedAt + usualMs * timeShare : undefined;
  report.failure = state.lost && {
    at: report.copiedAt ?? startedAt,
    message: lostFilesError(state.lost.description).message,
  };
  records.save();
  if (hasCopied) console.log(`Made an off-site copy in ${(tookMs / 1000).toFixed(1)} s`);
  return hasCopied;
}

function isTooSoon({ state, report }: Records): boolean {
  const waitMs = (state.notBefore ?? 0) - Date.now();
  return waitMs > 0 && waitMs <= report.intervalMs;
}

function isCheckDue({ state, report: { check } }: Records): boolean {
  // A check that is killed each time must not download everything in each round.
  if (state.checkingSince && !hasPassed(dayMs / 4, state.checkingSince)) return false;
  return !check || hasPassed(check.fault === undefined ? checkEveryMs : recheckAfterMs, check.at);
}

/** Returns whether the check passed. */
async function runCheck(site: Site, records: Records): Promise<boolean> {
  const { state, report } = records;
  let lastRoundAt = Date.now();
  async function copyIfDue(): Promise<void> {
    if (!hasPassed(report.intervalMs, lastRoundAt)) return;
    lastRoundAt = Date.now();
    await copyAndPace(site, records);
  }

  state.checkingSince = Date.now();
  records.save();
  try {
    const copy = await checkNewestCopy(site, records, copyIfDue);
    state.isInDoubt = false;
    // What the copy has is sound, and yet it would not bring everything back.
    const fault = state.lost && lostFilesError(state.lost.description).message;
    report.check = { at: Date.now(), fault };
    if (fault) return false;
    console.log(`Restored the copy of ${describeCopy(copy)} to a scratch place. It is sound.`);
    return true;
  } catch (error) {
    report.check = { at: Date.now(), fault: faultOf(error) };
    state.isInDoubt = !hasCode(error, ...cannotCheckCodes);
    // That copy cannot be relied on, so the next round makes another.
    if (state.isInDoubt) state.mark = undefined;
    console.error(`The check of the newest copy failed. ${describeError(error)}`);
    return false;
  } finally {
    state.checkingSince = undefined;
  }
}

/** Returns the exit code. */
export async function runRound(site: Site, options: RoundOptions): Promise<number> {
  using lock = options.scheduled ? tryLock(site) : await waitForLock(site);
  if (!lock) return 0;
  const records = openRecords(site);
  const { state, report } = records;
  if (options.scheduled && isTooSoon(records)) return 0;

  try {
    clearScratch(site);
    if (!options.scheduled) state.mark = undefined;
    if (options.startOver) {
      state.adopted = await originOf(site);
      Object.assign(report, { startedAt: Date.now(), copiedAt: undefined, check: undefined });
    }
    const lostBefore = state.lost?.digest;
    const hasCopied = await copyAndPace(site, records);
    if (state.lost) console.error(describeError(lostFilesError(state.lost.description)));

    // The check's result is mailed, so files that go missing or come back call for one at once.
    const hasNews = state.lost?.digest !== lostBefore;
    const isToCheck = options.check || hasNews || (options.scheduled && isCheckDue(records));
    const hasFailedCheck = isToCheck && !(await runCheck(site, records));
    // While the new copies are in doubt, no old one is given up.
    if (hasCopied && !state.isInDoubt) await thinOut(site, state);
    return state.lost || hasFailedCheck ? 1 : 0;
  } catch (error) {
    report.failure = { at: Date.now(), message: faultOf(error) };
    console.error(describeError(error));
    return 1;
  } finally {
    records.save();
  }
}
