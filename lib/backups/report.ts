// What the off-site copier, which runs outside the app, tells `./task status`, the dashboard and
// the alarm. They may belong to other releases than the copier, so only ever add to the report.
import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import type { Paths } from "../system/paths.ts";

/** Each time is in milliseconds, as from `Date.now()`. */
export interface OffsiteReport {
  /** When copying to this repository was set up. The first copy is awaited from then. */
  startedAt: number;
  /** The time between two rounds of the copier, as far as it has stretched. */
  intervalMs: number;
  /** The moment whose data the newest copy holds. */
  copiedAt?: number;
  /** When the data was last found to be the same as in the newest copy. */
  unchangedAt?: number;
  /** Why the last round failed. A round that succeeds takes it away. It must hold no secret. */
  failure?: { at: number; message: string };
  /** The last trial restore. It passed unless it has a `fault`. */
  check?: { at: number; fault?: string };
}

const latestDate = 8.64e15;
const time = z.number().min(0).max(latestDate);

// A part that cannot be read counts as absent, which never makes the copies seem newer.
const reportSchema = z.object({
  startedAt: time,
  intervalMs: z.number().positive(),
  copiedAt: time.optional().catch(undefined),
  unchangedAt: time.optional().catch(undefined),
  failure: z.object({ at: time, message: z.string() }).optional().catch(undefined),
  check: z.object({ at: time, fault: z.string().optional() }).optional().catch(undefined),
});

type Storage = Pick<Paths, "storage">;

export const reportFile = (paths: Storage): string => join(paths.storage, "offsite-report.json");

/** Returns undefined if there is no report that can be read, which counts as overdue. */
export function readReport(paths: Storage): OffsiteReport | undefined {
  try {
    return reportSchema.parse(JSON.parse(readFileSync(reportFile(paths), "utf8")));
  } catch {
    return undefined;
  }
}

/** Writes beside the old report and renames, so that nobody reads half of one. */
export function writeReport(paths: Storage, report: OffsiteReport): void {
  const partial = `${reportFile(paths)}.${process.pid}.partial`;
  mkdirSync(paths.storage, { recursive: true });
  try {
    writeFileSync(partial, JSON.stringify(report), { mode: 0o600, flush: true });
    renameSync(partial, reportFile(paths));
  } finally {
    rmSync(partial, { force: true });
  }
}

/** The last moment at which all the data was known to be off the server, if there has been one. */
export function safeAt({ copiedAt, unchangedAt = 0 }: OffsiteReport): number | undefined {
  return copiedAt === undefined ? undefined : Math.max(copiedAt, unchangedAt);
}

/** So that one failed round, or one that waits for a deploy, raises no alarm. */
const intervalsAllowed = 3;

/** For a server that names a repository. With no report, its copier has never run. */
export function isOverdue(report: OffsiteReport | undefined, now = Date.now()): boolean {
  if (!report) return true;
  // A time far ahead, from a clock that was wrong, must not hide a copier that has stopped.
  const distanceMs = Math.abs(now - (safeAt(report) ?? report.startedAt));
  return distanceMs > intervalsAllowed * report.intervalMs;
}

const minuteMs = 60_000;
const hourMs = 60 * minuteMs;
const dayMs = 24 * hourMs;
const checkIsLateMs = 9 * dayMs;

function describeSpan(ms: number): string {
  if (ms < minuteMs) return `${Math.max(0, Math.round(ms / 1000))} s`;
  if (ms < 90 * minuteMs) return `${Math.round(ms / minuteMs)} min`;
  if (ms < 2 * dayMs) return `${Math.round(ms / hourMs)} h`;
  return `${Math.round(ms / dayMs)} days`;
}

/** As "5 min ago (2030-01-31 09:30 UTC)". */
function describeTime(at: number, now: number): string {
  const minute = new Date(at).toISOString().replace(/T(.{5}).*/, " $1 UTC");
  return `${describeSpan(now - at)} ago (${minute})`;
}

/** One fact of a report, as a sentence. */
export interface ReportLine {
  text: string;
  /** Whether someone should do something about it. */
  isBad: boolean;
}

function copyLine(report: OffsiteReport, now: number): ReportLine {
  const { startedAt, copiedAt, unchangedAt = 0 } = report;
  const isBad = isOverdue(report, now);
  const warning = isBad ? "OVERDUE. " : "";
  if (copiedAt === undefined) {
    return { isBad, text: `${warning}No copy yet. Set up ${describeTime(startedAt, now)}.` };
  }
  const unchanged =
    unchangedAt > copiedAt ? ` No change since, as of ${describeSpan(now - unchangedAt)} ago.` : "";
  return { isBad, text: `${warning}Newest copy: ${describeTime(copiedAt, now)}.${unchanged}` };
}

function checkLine({ check, startedAt }: OffsiteReport, now: number): ReportLine {
  const isLate = now - (check?.at ?? startedAt) > checkIsLateMs;
  const label = `${isLate ? "LATE. " : ""}Weekly check:`;
  if (!check) return { isBad: isLate, text: `${label} none yet.` };
  const when = describeTime(check.at, now);
  if (check.fault === undefined) return { isBad: isLate, text: `${label} passed ${when}.` };
  return { isBad: true, text: `${label} FAILED ${when}: ${check.fault}` };
}

/** Words the report of a server that names a repository. A line may hold line breaks. */
export function describeReport(report: OffsiteReport | undefined, now = Date.now()): ReportLine[] {
  if (!report) {
    const text = "OVERDUE. The copier has never run. Run ./task setup, then ./task deploy.";
    return [{ isBad: true, text }];
  }
  const lines = [copyLine(report, now)];
  if (report.failure) {
    const { at, message } = report.failure;
    lines.push({ isBad: true, text: `The last try FAILED ${describeTime(at, now)}: ${message}` });
  }
  const interval = `Changes are copied every ${describeSpan(report.intervalMs)}.`;
  return [...lines, { isBad: false, text: interval }, checkLine(report, now)];
}
