// `./task restore --at`. All that is needed is fetched and checked before anything is touched.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseEnvFile } from "../../../../system/env-file.ts";
import { describeError, progress } from "../../../support/terminal.ts";
import { secretsFile, secretsFileName } from "../../prod-config.ts";
import { databaseOf } from "../databases/open-database.ts";
import type { RecordedFile } from "../databases/server-database.ts";
import type { Site } from "../site.ts";
import { donorsFor, fetchFrom, fetchFromAny, findLacking, storeFetched } from "./bring-files.ts";
import { chooseCopy } from "./choose-copy.ts";
import { checkFreeSpace, copyFolder, describeFiles, readManifest } from "./contents.ts";
import { describeCopy, listCopies } from "./copies.ts";
import { clearScratch, filesFolder, removePins, scratchFolder } from "./pins.ts";
import { resticOf } from "./restic.ts";

/** A recovery must not wait long for a file that no copy has. `--files-only` tries them all. */
const mostDonors = 20;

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

/** Returns the live database's files. An older copy also has some that have been erased since. */
async function liveFiles(site: Site): Promise<RecordedFile[]> {
  const database = await databaseOf(site.paths);
  const scratch = scratchFolder(site);
  mkdirSync(scratch, { recursive: true, mode: 0o700 });
  checkFreeSpace(scratch, await database.sizeInBytes());
  const file = join(scratch, `live${database.extension}`);
  await database.copyTo(file, { forDeduplication: true });
  return database.fileRecordsIn(file);
}

/**
 * Brings back the copy that `at` names, whose database it gives to `swapDatabase`. Without that, it
 * brings back the files that the live database lacks. Call it with the copier paused.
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
  const manifest = await readManifest(restic, copy);
  const withDatabase = swapDatabase !== undefined;
  const donors = donorsFor(copy, copies).slice(0, withDatabase ? mostDonors : undefined);

  clearScratch(site);
  try {
    const named = withDatabase ? [...manifest.files, ...manifest.lost] : await liveFiles(site);
    const folder = filesFolder(site);
    const lacking = await findLacking(site, named, { thorough: folder !== undefined });
    const scratch = scratchFolder(site, lacking.length > 0 ? folder : undefined);
    mkdirSync(scratch, { recursive: true, mode: 0o700 });
    const fetcher = { site, restic, scratch };

    const own = await fetchFrom(fetcher, { copy, manifest }, lacking, { withDatabase });
    const databaseFile = join(scratch, copyFolder, manifest.database.name);
    if (withDatabase) await (await databaseOf(site.paths)).checkFile(databaseFile);
    const rest = lacking.filter((file) => !own.has(file));
    const donated = await fetchFromAny(fetcher, donors, rest);
    const unfound = rest.filter((file) => !donated.has(file));

    await storeFetched(site, new Map([...own, ...donated]));
    console.log(`Files brought back: ${own.size + donated.size}`);
    if (swapDatabase) {
      await swapDatabase(databaseFile);
      try {
        // Until it stopped, the app may have removed a file that the restored database names.
        const late = await findLacking(site, manifest.files, { thorough: false });
        const wanted = late.filter((file) => !unfound.includes(file));
        await storeFetched(site, await fetchFrom(fetcher, { copy, manifest }, wanted));
        const note = compareSecrets(site, readFileSync(join(scratch, copyFolder, secretsFileName)));
        if (note) console.log(note);
      } catch (error) {
        console.error(describeError(error));
        console.error(`Files may be missing. Run: ./task restore --at ${copy.id} --files-only`);
      }
    }
    if (unfound.length === 0) return;
    const advice = withDatabase
      ? "To look through every copy: ./task restore --at latest --files-only"
      : "No copy has them whole. To end the warnings, erase the documents that name them.";
    console.error(
      `Warning: files that were NOT brought back: ${describeFiles(unfound)}\n${advice}`,
    );
  } finally {
    clearScratch(site);
    // A pin may be of a damaged file that has now been replaced.
    removePins(site);
  }
}
