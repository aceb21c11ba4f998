import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { BothyError } from "../../../../schema/error.ts";
import { databaseOf } from "../databases/open-database.ts";
import type { RecordedFile } from "../databases/server-database.ts";
import type { Site } from "../site.ts";
import {
  copyFolder,
  describeFiles,
  fetchParts,
  readManifest,
  shardOf,
  totalSize,
} from "./contents.ts";
import { type Copy, listCopies } from "./copies.ts";
import { clearScratch, scratchFolder } from "./pins.ts";
import { type Restic, resticOf } from "./restic.ts";
import type { Records } from "./state.ts";

/** Files are fetched about so many bytes at a time, so the disk need not hold them all twice. */
const batchBytes = 500e6;

function inBatches(files: RecordedFile[]): RecordedFile[][] {
  const batches: RecordedFile[][] = [];
  for (const shard of Map.groupBy(files, shardOf).values()) {
    const last = batches.at(-1);
    if (last && totalSize(last) + totalSize(shard) <= batchBytes) last.push(...shard);
    else batches.push(shard);
  }
  return batches;
}

/**
 * Restores this server's last copy to a scratch place, checks the database and each file, and
 * removes them again. Returns that copy, or throws. `betweenBatches` lets copying go on meanwhile.
 */
export async function checkNewestCopy(
  site: Site,
  { state, report }: Records,
  betweenBatches: () => Promise<void>,
): Promise<Copy> {
  const cachingRestic = resticOf(site);
  // A new server would have no cache to make up for what the store has lost.
  const restic: Restic = (args, options) => cachingRestic([...args, "--no-cache"], options);
  const copy = (await listCopies(restic)).find(
    ({ series, time }) => series === state.series && time.getTime() === report.copiedAt,
  );
  if (!copy) {
    throw new BothyError("E_OFFSITE_NO_COPY", "The repository has lost this server's last copy.");
  }
  const manifest = await readManifest(restic, copy);
  const scratch = scratchFolder(site);
  const damaged: RecordedFile[] = [];
  const fetchAfresh = async (withDatabase: boolean, files: RecordedFile[]): Promise<void> => {
    clearScratch(site);
    mkdirSync(scratch, { mode: 0o700 });
    damaged.push(...(await fetchParts(restic, copy, { manifest, withDatabase, files }, scratch)));
  };

  try {
    const [firstBatch = [], ...otherBatches] = inBatches(manifest.files);
    await fetchAfresh(true, firstBatch);
    const database = await databaseOf(site.paths);
    await database.tryRestore(join(scratch, copyFolder, manifest.database.name));
    for (const batch of otherBatches) {
      await betweenBatches();
      await fetchAfresh(false, batch);
    }
  } finally {
    clearScratch(site);
  }
  if (damaged.length === 0) return copy;
  throw new BothyError(
    "E_OFFSITE_DAMAGED",
    `Files in the copy are not as they were uploaded: ${describeFiles(damaged)}. They were ` +
      "probably damaged on the server's disk. Run ./task restore --at latest --files-only",
  );
}
