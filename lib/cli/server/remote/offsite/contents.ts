// What a copy holds. It is stored data: later releases must restore what this one has written.
//
//   /copy/manifest.json
//   /copy/database.db, or database.dump
//   /copy/prod.secret.env
//   PINS/originals/…      the local files, at the path that the manifest gives
import { createHash } from "node:crypto";
import { createReadStream, existsSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { hasCode } from "../../../../db/engines/errors.ts";
import { BothyError } from "../../../../schema/error.ts";
import { originalKey } from "../../../../storage/keys.ts";
import type { RecordedFile } from "../databases/server-database.ts";
import type { Copy } from "./copies.ts";
import type { Restic } from "./restic.ts";

export const copyFolder = "copy";
export const manifestName = "manifest.json";

export interface CopyManifest {
  /** The name and the size of the database's file. */
  database: { name: string; size: number };
  /** Where the files are in the copy. */
  pins: string;
  /** The files that the copy has. There are none where they are in a bucket. */
  files: RecordedFile[];
  /** The files that the database names, and that the disk did not have at their size. */
  lost: RecordedFile[];
}

/** What the app must still have for its own writes. */
const reserveBytes = 100e6;
/** A command line has room for many more, but restic tries each on every file. */
const mostPatterns = 500;
const idsListed = 10;

export const totalSize = (files: { size: number }[]): number =>
  files.reduce((sum, { size }) => sum + size, 0);

export function checkFreeSpace(folder: string, bytes: number): void {
  const { bavail: freeBlocks, bsize: bytesPerBlock } = statfsSync(folder);
  const shortfall = bytes + reserveBytes - freeBlocks * bytesPerBlock;
  if (shortfall <= 0) return;
  const megabytes = Math.ceil(shortfall / 1e6);
  throw new BothyError(
    "E_OFFSITE_DISK",
    `The disk that holds ${folder} has too little room for a copy. Free ${megabytes} MB.`,
  );
}

export async function readManifest(restic: Restic, copy: Copy): Promise<CopyManifest> {
  return JSON.parse(await restic(["dump", "--no-lock", copy.id, `/${copyFolder}/${manifestName}`]));
}

export async function sha256Of(chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const digest = createHash("sha256");
  for await (const chunk of chunks) digest.update(chunk);
  return digest.digest("hex");
}

/** The folder that a file shares with the others whose ids end alike. */
export const shardOf = ({ id }: RecordedFile): string => originalKey(id).slice(0, -id.length - 1);

export interface CopyParts {
  manifest: CopyManifest;
  /** Whether to fetch the database and the secrets. */
  withDatabase: boolean;
  files: RecordedFile[];
}

export const fetchedPath = (target: string, { pins }: CopyManifest, { id }: RecordedFile): string =>
  join(target, pins, originalKey(id));

/**
 * Fetches parts of a copy into `target`, and returns the files that differ from their records.
 * It is one run of restic, whose lock keeps every machine from pruning meanwhile.
 */
export async function fetchParts(
  restic: Restic,
  copy: Copy,
  { manifest, withDatabase, files }: CopyParts,
  target: string,
): Promise<Set<RecordedFile>> {
  const isFew = files.length <= mostPatterns;
  const patterns = new Set(files.map((file) => (isFew ? originalKey(file.id) : shardOf(file))));
  const fetched = isFew ? files : manifest.files.filter((file) => patterns.has(shardOf(file)));
  if (withDatabase) patterns.add(`/${copyFolder}`);
  if (patterns.size === 0) return new Set();
  checkFreeSpace(target, totalSize(fetched) + (withDatabase ? manifest.database.size : 0));

  const includes = [...patterns].map((pattern) => `--include=${pattern}`);
  const args = ["restore", copy.id, `--target=${target}`, ...includes];
  await restic(args).catch((error) => {
    if (!hasCode(error, "E_OFFSITE_LOCKED")) throw error;
    // A server that was lost while it pruned must not hold up its own recovery. Should the pruning
    // be real, and take something from under us, restic fails.
    return restic([...args, "--no-lock"]);
  });

  const damaged = new Set<RecordedFile>();
  for (const file of files) {
    const path = fetchedPath(target, manifest, file);
    const isWhole = existsSync(path) && (await sha256Of(createReadStream(path))) === file.sha256;
    if (!isWhole) damaged.add(file);
  }
  return damaged;
}

/** As "2 (file_1a…, file_2b…)". Documents hold those ids. */
export function describeFiles(files: { id: string }[]): string {
  const ids = files.slice(0, idsListed).map(({ id }) => id);
  return `${files.length} (${ids.join(", ")}${files.length > idsListed ? ", …" : ""})`;
}
