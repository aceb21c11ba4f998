// The folders in releases/: which there are, which is live, and which are kept.
import {
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  writeFileSync,
} from "node:fs";
import { rm } from "node:fs/promises";
import { basename, dirname, join, relative } from "node:path";
import { findPaths, type Paths } from "../../../system/paths.ts";

/** A release that has been live. All but `name` is kept in its folder as release.json. */
export interface Release {
  name: string;
  commit: string;
  /** The first line of the commit's message. */
  subject: string;
  /** Whether prod-dev made it, from uncommitted work. Existing servers have this key. */
  draft: boolean;
  /** The last release before this one that was live and not prod-dev's. */
  previous?: string;
  /** The hashed files of its own build, as opposed to those shared by other releases. */
  assets: string[];
}

const releasesKept = 5;

const releaseFolder = (home: string, name: string): string => join(home, "releases", name);
const recordFile = (home: string, name: string): string =>
  join(releaseFolder(home, name), "release.json");
const assetsFolder = (home: string, name: string): string =>
  join(releaseFolder(home, name), "build/public/assets");

export const releasePaths = (home: string, name: string): Paths =>
  findPaths(releaseFolder(home, name));

export const describeRelease = ({ name, subject }: Release): string => `${name} (${subject})`;

/** Returns the releases, newest first: a name starts with the time. */
export const listReleases = (home: string): Release[] =>
  readdirSync(join(home, "releases"))
    .filter((name) => existsSync(recordFile(home, name)))
    .sort()
    .reverse()
    .map((name) => ({ ...JSON.parse(readFileSync(recordFile(home, name), "utf8")), name }));

export function liveRelease(home: string): Release | undefined {
  const current = join(home, "current");
  const name = existsSync(current) ? basename(realpathSync(current)) : undefined;
  return listReleases(home).find((release) => release.name === name);
}

/** Writes release.json. A folder without that file counts as a deploy that failed. */
export function recordRelease(home: string, { name, ...record }: Release): void {
  writeFileSync(recordFile(home, name), JSON.stringify(record), { flush: true });
}

/** Returns the paths, from a release's assets folder, of all the files in it. */
export function assetFilesOf(home: string, name: string): string[] {
  const folder = assetsFolder(home, name);
  if (!existsSync(folder)) return [];
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => relative(folder, join(entry.parentPath, entry.name)));
}

/** Links the other releases' hashed files into this one, as open pages may yet ask for them. */
export function shareAssets(home: string, name: string): void {
  for (const other of listReleases(home)) {
    for (const file of other.assets) {
      const from = join(assetsFolder(home, other.name), file);
      const to = join(assetsFolder(home, name), file);
      if (existsSync(to) || !existsSync(from)) continue;
      mkdirSync(dirname(to), { recursive: true });
      linkSync(from, to);
    }
  }
}

/** Returns the names of the live release, the one before it, and the newest that were deployed. */
function namesToKeep(home: string): Set<string> {
  const live = liveRelease(home);
  const byPriority = new Set<string>();
  if (live && !live.draft) byPriority.add(live.name);
  if (live?.previous) byPriority.add(live.previous);
  for (const { name, draft } of listReleases(home)) {
    if (!draft) byPriority.add(name);
  }

  const kept = new Set([...byPriority].slice(0, releasesKept));
  // A live release from prod-dev stays, without taking the place of a deployed one.
  if (live) kept.add(live.name);
  return kept;
}

/** Removes old releases, prod-dev's that are no longer live, and what a killed deploy left. */
export async function pruneReleases(home: string): Promise<void> {
  const kept = namesToKeep(home);
  for (const name of readdirSync(join(home, "releases"))) {
    if (kept.has(name)) continue;
    // The record goes first, so that half a release is never offered for a rollback.
    await rm(recordFile(home, name), { force: true });
    await rm(releaseFolder(home, name), { recursive: true });
  }
}
