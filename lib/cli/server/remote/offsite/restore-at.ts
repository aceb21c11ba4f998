// `./task restore --at`. All that is needed is fetched and checked before anything is touched. A
// file never changes, so the copy's files are only added to those that the server has.
import { createReadStream, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { FileStorage } from "../../../../storage/file-storage.ts";
import { originalKey } from "../../../../storage/keys.ts";
import { filesLocation } from "../../../../storage/location.ts";
import { openStorage } from "../../../../storage/open-storage.ts";
import { parseEnvFile } from "../../../../system/env-file.ts";
import { describeError, progress } from "../../../support/terminal.ts";
import { prodConfig, secretsFile, secretsFileName } from "../../prod-config.ts";
import { databaseOf } from "../databases/open-database.ts";
import type { RecordedFile } from "../databases/server-database.ts";
import type { Site } from "../site.ts";
import { chooseCopy } from "./choose-copy.ts";
import {
  type CopyManifest,
  copyFolder,
  fetchedPath,
  fetchParts,
  readManifest,
  sha256Of,
} from "./contents.ts";
import { type Copy, describeCopy, listCopies } from "./copies.ts";
import { clearScratch, filesFolder, removePins, scratchFolder } from "./pins.ts";
import { type Restic, resticOf } from "./restic.ts";

/** A copy, and the files to take from it. */
interface FileSource {
  copy: Copy;
  manifest: CopyManifest;
  files: RecordedFile[];
}

const storageOfSite = ({ paths }: Site): Promise<FileStorage> =>
  openStorage(filesLocation({ config: prodConfig(paths), paths }));

/** Returns the files that the storage lacks. `thorough` also reads those that it has. */
async function findLacking(
  site: Site,
  files: RecordedFile[],
  thorough: boolean,
): Promise<RecordedFile[]> {
  if (files.length === 0) return [];
  const storage = await storageOfSite(site);
  const lacking: RecordedFile[] = [];
  for (const file of files) {
    const key = originalKey(file.id);
    let isWhole = (await storage.sizeOf(key)) === file.size;
    if (isWhole && thorough) {
      const body = await storage.get(key);
      isWhole = body !== undefined && (await sha256Of(body)) === file.sha256;
    }
    if (!isWhole) lacking.push(file);
  }
  return lacking;
}

/** The chosen copy, and for the files that it lacks, the last one before it that lacked none. */
async function sourcesFor(
  restic: Restic,
  copies: Copy[],
  copy: Copy,
): Promise<[FileSource, ...FileSource[]]> {
  const manifest = await readManifest(restic, copy);
  const chosen = { copy, manifest, files: manifest.files };
  const donor = copies.findLast(
    ({ isComplete, origin, time }) => isComplete && origin === copy.origin && time < copy.time,
  );
  if (copy.isComplete || !donor) return [chosen];

  const lostIds = new Set(manifest.lost.map(({ id }) => id));
  const donorManifest = await readManifest(restic, donor);
  const files = donorManifest.files.filter(({ id }) => lostIds.has(id));
  return [chosen, { copy: donor, manifest: donorManifest, files }];
}

async function storeFetched(site: Site, { manifest, files }: FileSource, scratch: string) {
  if (files.length === 0) return;
  const storage = await storageOfSite(site);
  for (const file of files) {
    const path = fetchedPath(scratch, manifest, file);
    await storage.put(originalKey(file.id), createReadStream(path));
    rmSync(path);
  }
}

/** The live secrets stay, since they are what this server has been deployed with. */
function compareSecrets(site: Site, copied: Buffer): string | undefined {
  const live = parseEnvFile(readFileSync(secretsFile(site.paths)), secretsFileName);
  const differing = [...parseEnvFile(copied, secretsFileName)]
    .filter(([name, value]) => live.get(name) !== value)
    .map(([name]) => name);
  if (differing.length === 0) return undefined;

  const file = join(site.home, "backups", "restored.secret.env");
  writeFileSync(file, copied, { mode: 0o600 });
  return (
    `The copy has other values for these secrets: ${differing.join(", ")}. They were not applied, ` +
    `and are on the server in ${file}. To use them, put them in config/${secretsFileName} and deploy.`
  );
}

/**
 * Brings back the files of the copy that `at` names. Then `swapDatabase`, if there is one, is given
 * the copy's database. Call it with the copier paused.
 */
export async function restoreAt(
  site: Site,
  at: string,
  swapDatabase: ((file: string) => Promise<void>) | undefined,
): Promise<void> {
  const restic = resticOf(site);
  const copies = await listCopies(restic);
  const copy = chooseCopy(copies, at);
  progress(`Fetching the copy of ${describeCopy(copy)}`);
  const sources = await sourcesFor(restic, copies, copy);

  const folder = sources.some(({ files }) => files.length > 0) ? filesFolder(site) : undefined;
  const scratch = scratchFolder(site, folder);
  const databaseFile = join(scratch, copyFolder, sources[0].manifest.database.name);

  /** Fetches and checks what the storage lacks, then stores it. Returns the number of files. */
  async function bringFiles(how: { thorough: boolean; withDatabase: boolean }): Promise<number> {
    const needed: FileSource[] = [];
    for (const source of sources) {
      const files = await findLacking(site, source.files, how.thorough);
      const withDatabase = how.withDatabase && source.copy === copy;
      await fetchParts(restic, source.copy, { ...source, files, withDatabase }, scratch);
      needed.push({ ...source, files });
    }
    if (how.withDatabase) await (await databaseOf(site.paths)).checkFile(databaseFile);
    for (const source of needed) await storeFetched(site, source, scratch);
    return needed.flatMap(({ files }) => files).length;
  }

  clearScratch(site);
  mkdirSync(scratch, { recursive: true, mode: 0o700 });
  try {
    const count = await bringFiles({ thorough: true, withDatabase: swapDatabase !== undefined });
    console.log(`Files brought back from the copy of ${describeCopy(copy)}: ${count}`);
    if (!swapDatabase) return;

    await swapDatabase(databaseFile);
    // Until it stopped, the app may have removed a file that the restored database names.
    await bringFiles({ thorough: false, withDatabase: false }).catch((error) => {
      console.error(describeError(error));
      console.error(`Some files are missing. Run: ./task restore --at ${copy.id} --files-only`);
    });
    const note = compareSecrets(site, readFileSync(join(scratch, copyFolder, secretsFileName)));
    if (note) console.log(note);
  } finally {
    clearScratch(site);
    // A pin may be of a damaged file that has now been replaced.
    removePins(site);
  }
}
