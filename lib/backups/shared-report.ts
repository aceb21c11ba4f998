// Machines that share a database each have a report of their own. The data is safe while any of
// them copies it, so the freshest report is kept in the database, for the others to see.
import { realpathSync } from "node:fs";
import { hostname } from "node:os";
import { readMeta, writeMeta } from "../db/store/meta.ts";
import { write } from "../db/store/sql.ts";
import { readerOf, storeOf } from "../db/store/store.ts";
import type { Ctx } from "../system/system.ts";
import { isOverdue, type OffsiteReport, readReport, safeAt } from "./report.ts";

interface SharedReport {
  machine: string;
  report: OffsiteReport;
}

/** The same for both slots, each of which reaches storage/ by a link of its own. */
const machineOf = ({ paths }: Ctx): string => `${hostname()}:${realpathSync(paths.storage)}`;

const readShared = (ctx: Ctx): Promise<SharedReport | undefined> =>
  readMeta(readerOf(storeOf(ctx)), "offsiteReport");

/** Whether there is a copy, and it is recent enough. */
export const isSafe = (report: OffsiteReport | undefined): report is OffsiteReport =>
  report?.copiedAt !== undefined && !isOverdue(report);

/** Returns this machine's report, unless only another machine is making copies. */
export async function bestReport(ctx: Ctx): Promise<OffsiteReport | undefined> {
  const own = readReport(ctx.paths);
  if (isSafe(own)) return own;
  const shared = await readShared(ctx);
  if (!shared || !isSafe(shared.report)) return own;
  return own && shared.machine === machineOf(ctx) ? own : shared.report;
}

/** Writes only when this machine has news, which is at most once in a round of its copier. */
export async function shareReport(ctx: Ctx): Promise<void> {
  const report = readReport(ctx.paths);
  if (!isSafe(report)) return;
  const shared = (await readShared(ctx))?.report;
  if (isSafe(shared) && (safeAt(shared) ?? 0) >= (safeAt(report) ?? 0)) return;
  const next: SharedReport = { machine: machineOf(ctx), report };
  await write(ctx, (writer) => writeMeta(writer, "offsiteReport", next));
}
