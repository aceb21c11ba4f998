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

/** The app's home on the server, and the release whose code is running this command. */
export interface Site {
  home: string;
  paths: Paths;
}

/** A release that has been live. All but `name` is kept in its folder as release.json. */
export interface Release {
  name: string;
  commit: string;
  subject: string;
  /** Made by prod-dev from uncommitted work. */
  draft: boolean;
  /** The last release before this one that was live and not a draft. */
  previous?: string;
  /** The hashed files of its own build, as opposed to those shared by other releases. */
  assets: string[];
}

const releasesKept = 5;

const folderOf = (home: string, name: string): string => join(home, "releases", name);
const recordOf = (home: string, name: string): string => join(folderOf(home, name), "release.json");
const assetsOf = (home: string, name: string): string =>
  join(folderOf(home, name), "build/public/assets");

export const pathsOf = (home: string, name: string): Paths => findPaths(folderOf(home, name));

export const describeRelease = ({ name, subject }: Release): string => `${name} (${subject})`;

/** Newest first, since a name starts with the time. */
export const listReleases = (home: string): Release[] =>
  readdirSync(join(home, "releases"))
    .filter((name) => existsSync(recordOf(home, name)))
    .sort()
    .reverse()
    .map((name) => ({ ...JSON.parse(readFileSync(recordOf(home, name), "utf8")), name }));

export function liveRelease(home: string): Release | undefined {
  const current = join(home, "current");
  const name = existsSync(current) && basename(realpathSync(current));
  return listReleases(home).find((release) => release.name === name);
}

export function recordRelease(home: string, { name, ...record }: Release): void {
  writeFileSync(recordOf(home, name), JSON.stringify(record), { flush: true });
}

export function builtAssets(home: string, name: string): string[] {
  const folder = assetsOf(home, name);
  return (existsSync(folder) ? readdirSync(folder, { recursive: true, withFileTypes: true }) : [])
    .filter((entry) => entry.isFile())
    .map((entry) => relative(folder, join(entry.parentPath, entry.name)));
}

/** Gives a release the hashed files of all the others, which pages that are already open may yet ask for. */
export function shareAssets(home: string, name: string): void {
  for (const other of listReleases(home)) {
    for (const file of other.assets) {
      const [from, to] = [join(assetsOf(home, other.name), file), join(assetsOf(home, name), file)];
      if (existsSync(to) || !existsSync(from)) continue;
      mkdirSync(dirname(to), { recursive: true });
      linkSync(from, to);
    }
  }
}

/** Removes drafts that are no longer live, what a killed deploy left, and all but the last five releases. */
export async function pruneReleases(home: string): Promise<void> {
  const live = liveRelease(home);
  const committed = listReleases(home).filter(({ draft }) => !draft);
  const wanted = new Set([
    live?.draft ? undefined : live?.name,
    live?.previous,
    ...committed.map(({ name }) => name),
  ]);
  const kept = [live?.name, ...[...wanted].filter(Boolean).slice(0, releasesKept)];
  for (const name of readdirSync(join(home, "releases")).filter((each) => !kept.includes(each))) {
    // The record goes first, so that half a release is never offered for a rollback.
    await rm(recordOf(home, name), { force: true });
    await rm(folderOf(home, name), { recursive: true });
  }
}
