import { setPriority } from "node:os";
import { parseArgs } from "node:util";
import { hasCode } from "../../../../db/engines/errors.ts";
import { BothyError } from "../../../../schema/error.ts";
import { describeError } from "../../../support/terminal.ts";
import { namesRepository, wrongPasswordCode } from "../../restic-settings.ts";
import { restore, restoreCopy } from "../restore.ts";
import type { Site } from "../site.ts";
import { describeCopy, listCopies, originOf } from "./copies.ts";
import { pauseCopier, tellCopier } from "./lock.ts";
import { noRepositoryError, resticOf } from "./restic.ts";
import { restoreAt } from "./restore-at.ts";
import { runRound } from "./round.ts";
import { openRecords } from "./state.ts";

const lowestPriority = 19;
/** How long `list --brief` waits for the store. */
const briefSeconds = 10;
/** The errors with which a restore stops before it has touched the database. */
const refusalCode = /^E_(OFFSITE_|BACKUP_(FILE|ENGINE)|DB_CORRUPT|USAGE)/;

async function list(site: Site, brief?: boolean): Promise<number> {
  try {
    const copies = await listCopies(resticOf(site), brief ? briefSeconds : undefined);
    console.log(copies.map(describeCopy).join("\n") || "The repository has no copies yet.");
    return 0;
  } catch (error) {
    console.error(describeError(error));
    return hasCode(error, "E_OFFSITE_PASSWORD") ? wrongPasswordCode : 1;
  }
}

/** `bothy-server offsite list`, and `bothy-server offsite copy`, which the timer runs. */
export async function offsite(site: Site, args: string[]): Promise<number> {
  const flag = { type: "boolean" } as const;
  const options = { scheduled: flag, check: flag, "start-over": flag, brief: flag };
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  if (positionals.join() === "list") return list(site, values.brief);
  if (positionals.join() !== "copy") {
    const usage = "Usage: bothy-server offsite list|copy [--check] [--start-over]";
    throw new BothyError("E_USAGE", usage);
  }
  if (!namesRepository(site.paths)) throw noRepositoryError();
  setPriority(lowestPriority);
  return runRound(site, { ...values, startOver: values["start-over"] });
}

/**
 * Runs a restore of any kind with the copier paused. What it copies next starts a new series, so
 * that the copies from before, even those later than the restored one, are not thinned out.
 */
export async function aroundRestore(
  site: Site,
  { adopts }: { adopts: boolean },
  action: () => Promise<void>,
): Promise<void> {
  if (!namesRepository(site.paths)) return action();
  using _pause = await pauseCopier(site);
  const records = openRecords(site);
  const { state } = records;
  const before = { ...state };
  // Saved first, in case this process is killed once the database has been swapped.
  Object.assign(state, { series: undefined, mark: undefined, notBefore: undefined });
  records.save();
  try {
    await action();
    if (adopts) state.adopted = await originOf(site);
  } catch (error) {
    const code = error instanceof BothyError ? error.code : "";
    if (refusalCode.test(code)) Object.assign(state, before);
    throw error;
  } finally {
    records.save();
  }
}

/** `bothy-server restore`, from an off-site copy with `--at`, and otherwise from a local backup. */
export async function restoreAny(site: Site, args: string[]): Promise<void> {
  const options = { at: { type: "string" }, "files-only": { type: "boolean" } } as const;
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  const { at } = values;
  if (at === undefined) {
    // Undoing a restore on a new server brings back its empty database, which is nobody's choice.
    const adopts = !positionals[0]?.startsWith("replaced-");
    await aroundRestore(site, { adopts }, () => restore(site, args));
  } else {
    const swap = values["files-only"] ? undefined : (file: string) => restoreCopy(site, file);
    await aroundRestore(site, { adopts: false }, () => restoreAt(site, at, swap));
  }
  if (namesRepository(site.paths)) await tellCopier("start", "--no-block");
}
