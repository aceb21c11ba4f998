// Brings files back from copies into the app's storage. A file never changes, so any copy that has
// it whole will do, and it is only ever added.
import { createReadStream, rmSync } from "node:fs";
import type { FileStorage } from "../../../../storage/file-storage.ts";
import { originalKey, originalsPrefix } from "../../../../storage/keys.ts";
import { filesLocation } from "../../../../storage/location.ts";
import { openStorage } from "../../../../storage/open-storage.ts";
import { progress } from "../../../support/terminal.ts";
import { prodConfig } from "../../prod-config.ts";
import type { RecordedFile } from "../databases/server-database.ts";
import type { Site } from "../site.ts";
import { type CopyManifest, fetchedPath, fetchParts, readManifest, sha256Of } from "./contents.ts";
import type { Copy } from "./copies.ts";
import type { Restic } from "./restic.ts";

/** Where a restore fetches from, and to. */
export interface Fetcher {
  site: Site;
  restic: Restic;
  scratch: string;
}

const storageOfSite = ({ paths }: Site): Promise<FileStorage> =>
  openStorage(filesLocation({ config: prodConfig(paths), paths }));

/** Returns the files that the storage lacks. `thorough` also reads those that it has. */
export async function findLacking(
  site: Site,
  files: RecordedFile[],
  { thorough }: { thorough: boolean },
): Promise<RecordedFile[]> {
  if (files.length === 0) return [];
  const storage = await storageOfSite(site);
  const sizes = new Map<string, number>();
  for await (const { key, size } of storage.list(originalsPrefix)) sizes.set(key, size);

  const lacking: RecordedFile[] = [];
  for (const file of files) {
    const key = originalKey(file.id);
    let isWhole = sizes.get(key) === file.size;
    if (isWhole && thorough) {
      const body = await storage.get(key);
      isWhole = body !== undefined && (await sha256Of(body)) === file.sha256;
    }
    if (!isWhole) lacking.push(file);
  }
  return lacking;
}

/** Files that have been fetched and checked, each with its path. */
export type FetchedFiles = Map<RecordedFile, string>;

/** Fetches those of the wanted files that one copy has whole, and perhaps its database too. */
export async function fetchFrom(
  { restic, scratch }: Fetcher,
  { copy, manifest }: { copy: Copy; manifest: CopyManifest },
  wanted: RecordedFile[],
  { withDatabase = false } = {},
): Promise<FetchedFiles> {
  const held = new Set(manifest.files.map(({ id }) => id));
  const files = wanted.filter(({ id }) => held.has(id));
  const damaged = await fetchParts(restic, copy, { manifest, withDatabase, files }, scratch);
  const whole = files.filter((file) => !damaged.has(file));
  return new Map(whole.map((file) => [file, fetchedPath(scratch, manifest, file)]));
}

/** Goes through copies until it has each wanted file. */
export async function fetchFromAny(
  fetcher: Fetcher,
  copies: Copy[],
  wanted: RecordedFile[],
): Promise<FetchedFiles> {
  const fetched: FetchedFiles = new Map();
  if (wanted.length > 0 && copies.length > 0) {
    progress(`Looking through up to ${copies.length} more copies for files: ${wanted.length}`);
  }
  for (const copy of copies) {
    const rest = wanted.filter((file) => !fetched.has(file));
    if (rest.length === 0) break;
    const manifest = await readManifest(fetcher.restic, copy);
    for (const [file, path] of await fetchFrom(fetcher, { copy, manifest }, rest)) {
      fetched.set(file, path);
    }
  }
  return fetched;
}

/** Returns the other copies, with those first that are likeliest to have a file that one lacks. */
export function donorsFor(chosen: Copy, copies: Copy[]): Copy[] {
  const newestFirst = copies.filter((copy) => copy.origin === chosen.origin).reverse();
  // A series ends when files go missing.
  const seriesEnds = [...Map.groupBy(newestFirst, (copy) => copy.series).values()].flatMap(
    (series) => series.slice(0, 1),
  );
  return [...new Set([...seriesEnds, ...newestFirst])].filter((copy) => copy !== chosen);
}

export async function storeFetched(site: Site, fetched: FetchedFiles): Promise<void> {
  if (fetched.size === 0) return;
  const storage = await storageOfSite(site);
  for (const [{ id }, path] of fetched) {
    await storage.put(originalKey(id), createReadStream(path));
    rmSync(path);
  }
}
