// A *copy* is one of restic's snapshots, tagged "bothy". Two more things are known of each:
//
// - Its *origin* tells one database from another, and is the same in every backup of one. By it,
//   the empty database of a new server is never taken for the latest state of the old one.
// - Its *series*, which is what restic calls the host, is one machine's copies from one restore to
//   the next. A machine thins out only the series that it is adding to.
import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import type { OffsiteReport } from "../../../../backups/report.ts";
import { hasCode } from "../../../../db/engines/errors.ts";
import { migrationStatus } from "../../../../db/migrations/status.ts";
import { BothyError } from "../../../../schema/error.ts";
import { progress } from "../../../support/terminal.ts";
import { prodConfig } from "../../prod-config.ts";
import type { Site } from "../site.ts";
import type { Restic } from "./restic.ts";

export interface Copy {
  id: string;
  /** When the database was copied. */
  time: Date;
  series: string;
  origin: string;
  /** Whether it has every local file that its database names. */
  isComplete: boolean;
}

export const copyTag = "bothy";
const originTagStart = "origin:";
const incompleteTag = "lacks-files";
const answerSeconds = 120;
const shortIdLength = 8;

export const newSeries = (): string => `${hostname()}-${randomBytes(4).toString("hex")}`;

/** The live database's origin is the time at which it had its first migration. */
export async function originOf({ paths }: Site): Promise<string> {
  const migrations = await migrationStatus({ config: prodConfig(paths), paths });
  const times = migrations.flatMap(({ appliedAt }) => appliedAt?.getTime() ?? []);
  return times.length > 0 ? String(Math.min(...times)) : "none";
}

/** Returns the arguments by which `restic backup` records these facts. */
export function labelsOf({ time, series, origin, isComplete }: Omit<Copy, "id">): string[] {
  const tags = [copyTag, originTagStart + origin, ...(isComplete ? [] : [incompleteTag])];
  const utcTime = time.toISOString().replace("T", " ").replace("Z", "");
  return [`--time=${utcTime}`, `--host=${series}`, ...tags.map((tag) => `--tag=${tag}`)];
}

interface Snapshot {
  id: string;
  time: string;
  hostname: string;
  tags: string[];
}

/** Returns the repository's copies, oldest first. It writes nothing there, not even a lock. */
export async function listCopies(restic: Restic, timeoutSeconds = answerSeconds): Promise<Copy[]> {
  const args = ["snapshots", "--json", "--no-lock", `--tag=${copyTag}`];
  const snapshots: Snapshot[] = JSON.parse(await restic(args, { timeoutSeconds })) ?? [];
  return snapshots
    .map(({ id, time, hostname: series, tags }) => ({
      id,
      time: new Date(time),
      series,
      origin:
        tags.find((tag) => tag.startsWith(originTagStart))?.slice(originTagStart.length) ?? "",
      isComplete: !tags.includes(incompleteTag),
    }))
    .sort((a, b) => a.time.getTime() - b.time.getTime());
}

/**
 * Like `listCopies`, but makes the repository if the store says that there is none. Throws if the
 * copies that this server has made are gone, as when a disk is not mounted.
 */
export async function openRepository(
  restic: Restic,
  { copiedAt }: OffsiteReport,
  timeoutSeconds?: number,
): Promise<Copy[]> {
  const copies = await listCopies(restic, timeoutSeconds).catch((error) => {
    if (!hasCode(error, "E_OFFSITE_NO_REPOSITORY")) throw error;
  });
  if (copiedAt !== undefined && !copies?.length) {
    throw new BothyError(
      "E_OFFSITE_NO_REPOSITORY",
      "The copies that this server has made are no longer at RESTIC_REPOSITORY. Check the store. " +
        "If they are gone for good: ./task backup --offsite --start-over",
    );
  }
  if (copies) return copies;
  await restic(["init"], { timeoutSeconds: answerSeconds });
  progress("Made a new repository for off-site backups");
  return [];
}

/** As "2030-01-31 09:30:05 UTC (1a2b3c4d)". `restore --at` takes either part. */
export function describeCopy({ id, time, isComplete }: Copy): string {
  const second = time.toISOString().replace(/T(.{8}).*/, " $1 UTC");
  return `${second} (${id.slice(0, shortIdLength)})${isComplete ? "" : ", lacks some files"}`;
}
