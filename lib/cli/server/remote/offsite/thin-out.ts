import { hasCode } from "../../../../db/engines/errors.ts";
import { BothyError } from "../../../../schema/error.ts";
import { prodConfig } from "../../prod-config.ts";
import type { Site } from "../site.ts";
import { copyTag, listCopies } from "./copies.ts";
import { type Restic, resticOf } from "./restic.ts";
import type { CopierState } from "./state.ts";

const hourMs = 3_600_000;
const thinEveryMs = hourMs;
/** Pruning downloads and uploads data, and shuts other machines out while it runs. */
const pruneEveryMs = 7 * 24 * hourMs;

/** Also true of a time that is far ahead, from a clock that was wrong. */
export const hasPassed = (ms: number, since: number): boolean => Math.abs(Date.now() - since) >= ms;

/** Other series of this database are left whole, until they are older than any monthly copy. */
async function forgetEndedSeries(restic: Restic, series: string, months: number): Promise<void> {
  const copies = await listCopies(restic);
  const newest = copies.findLast((copy) => copy.series === series);
  if (!newest) return;
  const limit = new Date(Math.min(newest.time.getTime(), Date.now()));
  limit.setUTCMonth(limit.getUTCMonth() - months);
  const lastTimes = new Map(copies.map((copy) => [copy.series, copy.time]));
  const ids = copies
    .filter(
      (copy) => copy.origin === newest.origin && (lastTimes.get(copy.series) ?? limit) < limit,
    )
    .map(({ id }) => id);
  if (ids.length > 0) await restic(["forget", "--quiet", ...ids]);
}

/** Forgets old copies once an hour, and frees their room once a week. Call it after a copy. */
export async function thinOut(site: Site, state: CopierState): Promise<void> {
  state.thinnedAt ??= Date.now();
  state.prunedAt ??= Date.now();
  if (!state.series || !hasPassed(thinEveryMs, state.thinnedAt)) return;

  const restic = resticOf(site);
  const config = prodConfig(site.paths);
  try {
    await restic([
      "forget",
      "--quiet",
      `--tag=${copyTag}`,
      `--host=${state.series}`,
      "--group-by=host",
      `--keep-within=${config.OFFSITE_KEEP_ALL_HOURS}h`,
      `--keep-hourly=${config.OFFSITE_KEEP_HOURLY}`,
      `--keep-daily=${config.OFFSITE_KEEP_DAILY}`,
      `--keep-monthly=${config.OFFSITE_KEEP_MONTHLY}`,
    ]);
    state.thinnedAt = Date.now();
    if (!hasPassed(pruneEveryMs, state.prunedAt)) return;

    await forgetEndedSeries(restic, state.series, config.OFFSITE_KEEP_MONTHLY);
    await restic(["prune", "--quiet"]);
    state.prunedAt = Date.now();
  } catch (error) {
    // Another machine is copying or restoring, and the next round will try again.
    if (hasCode(error, "E_OFFSITE_LOCKED")) return;
    // As on a store that lets nothing be deleted. It is not worth a try in each round.
    state.thinnedAt = Date.now();
    const message = "The copy was made, but old copies could not be thinned out.";
    throw new BothyError("E_OFFSITE_STORE", `${message} ${(error as Error).message}`);
  }
}
