// A file may be erased between the copying of the database and restic's reading of the files. So
// restic reads *pins*: hard links, in a folder that holds just the files which the copy names. Pins
// last from round to round, since restic would read a new link afresh.
import {
  copyFileSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
} from "node:fs";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import { originalsPrefix } from "../../../../storage/keys.ts";
import { filesPlace } from "../../files-place.ts";
import type { Site } from "../site.ts";
import { workFolder } from "./state.ts";

/** Returns the folder of the app's files, unless they are in a bucket. It may not exist. */
export function filesFolder({ home, paths }: Site): string | undefined {
  const place = filesPlace(paths);
  if (place?.kind !== "folder") return undefined;
  // The path through a release would change at each deploy.
  const folder = place.folder.replace(paths.storage, join(home, "storage"));
  return existsSync(folder) ? realpathSync(folder) : folder;
}

/** In the folder itself, since a link cannot cross disks. Several machines may share that. */
const ownCorner = (folder: string): string => join(folder, ".offsite", hostname());

export const pinsFolder = (folder: string): string => join(ownCorner(folder), "pins");

/** Where to fetch a copy to. Give the files' `folder` where they may fit only on its disk. */
export const scratchFolder = (site: Site, folder?: string): string =>
  join(folder ? ownCorner(folder) : workFolder(site), "scratch");

/** Also removes what a killed check or restore has left. */
export function clearScratch(site: Site): void {
  for (const folder of [undefined, filesFolder(site)]) {
    const scratch = scratchFolder(site, folder);
    if (existsSync(scratch)) rmSync(scratch, { recursive: true });
  }
}

function keysUnder(root: string): Set<string> {
  const list = (path: string): string[] =>
    existsSync(join(root, path)) ? readdirSync(join(root, path)) : [];
  const shards = list(originalsPrefix).filter((name) => !name.includes("."));
  return new Set(
    shards.flatMap((shard) =>
      list(originalsPrefix + shard).map((id) => `${originalsPrefix}${shard}/${id}`),
    ),
  );
}

function linkOrCopy(file: string, pin: string): void {
  try {
    linkSync(file, pin);
  } catch {
    // Some network disks have no hard links.
    copyFileSync(file, `${pin}.partial`);
    renameSync(`${pin}.partial`, pin);
  }
}

/** Makes the pins be exactly those for these keys, or by default for all that the folder holds. */
export function pinFiles(folder: string, keys = keysUnder(folder)): void {
  const pins = pinsFolder(folder);
  const pinned = keysUnder(pins);
  for (const key of pinned.difference(keys)) rmSync(join(pins, key));

  for (const key of keys.difference(pinned)) {
    mkdirSync(dirname(join(pins, key)), { recursive: true, mode: 0o700 });
    try {
      linkOrCopy(join(folder, key), join(pins, key));
    } catch (error) {
      if (existsSync(join(folder, key))) throw error;
    }
  }
}

/** Returns false, and lets go of the pin, if the file is not of this size. */
export function keepPinIfWhole(folder: string, key: string, size: number): boolean {
  const pin = join(pinsFolder(folder), key);
  if (statSync(pin, { throwIfNoEntry: false })?.size === size) return true;
  rmSync(pin, { force: true });
  return false;
}

/** Until it is removed, a pin keeps the bytes of an erased file on the disk. */
export function removePins(site: Site): void {
  const folder = filesFolder(site);
  if (folder) rmSync(ownCorner(folder), { recursive: true, force: true });
}
