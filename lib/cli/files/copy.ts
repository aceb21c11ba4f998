// Copies every file that the database has a record of. It removes nothing from the source.

import { randomBytes } from "node:crypto";
import type { FileRecord } from "../../db/files/records.ts";
import { fileIdPattern, fileIdPrefix } from "../../schema/attachment.ts";
import { BothyError } from "../../schema/error.ts";
import type { FileStorage } from "../../storage/file-storage.ts";
import { markerKey, originalKey, originalsPrefix, thumbnailsPrefix } from "../../storage/keys.ts";
import { copyFile, FileProblem, type StoragePair, UnreadableFile } from "./copy-file.ts";
import type { RecordReader } from "./records.ts";

export interface CopyTally {
  copied: number;
  copiedBytes: number;
  /** Those that the target had already, whole. */
  present: number;
  failed: number;
}

/** Hears of each file that is done, with what is wrong if it failed. */
type CopyListener = (tally: CopyTally, problem?: string) => void;

const filesAtOnce = 8;
/** With more than this, it is the source that fails and not its files. */
const mostUnreadable = 20;

/** Refuses a target that is the source. One place can have many names, so it tries them out. */
export async function checkApart({ source, target }: StoragePair): Promise<void> {
  if (target.name.startsWith(`${source.name}/`)) {
    const message = `${target.name} is inside ${source.name}, where the files are. Choose another.`;
    throw new BothyError("E_FILES_COPY", message);
  }
  // A marker, so that the app sweeps it should this process be killed.
  const probe = markerKey(fileIdPrefix + randomBytes(16).toString("hex"));
  await target.put(probe, []);
  const size = await source.sizeOf(probe).finally(() => target.remove(probe));
  if (size === undefined) return;
  throw new BothyError(
    "E_FILES_COPY",
    `${target.name} is the place that FILES_URL names already. To copy from an earlier place, ` +
      "name it: FILES_URL=storage/files ./task files copy URL",
  );
}

export async function copyAll(
  storages: StoragePair,
  records: RecordReader,
  listener: CopyListener,
): Promise<CopyTally> {
  const tally = { copied: 0, copiedBytes: 0, present: 0, failed: 0 };
  let unreadable = 0;

  async function copyAndCount(record: FileRecord): Promise<void> {
    try {
      const outcome = await copyFile(storages, record);
      tally[outcome]++;
      if (outcome === "copied") tally.copiedBytes += Number(record.size);
      listener(tally);
    } catch (error) {
      if (!(error instanceof FileProblem)) throw error;
      // The running app may have swept or erased it since its page of records was read.
      if (!(await records.has(record.id))) return;
      tally.failed++;
      listener(tally, `${record.id} ${error.message}`);
      if (error instanceof UnreadableFile && ++unreadable > mostUnreadable) {
        throw new BothyError("E_FILES_COPY", `${storages.source.name} keeps failing.`);
      }
    }
  }

  // The workers share one generator, so one that fails ends it for all.
  const queue = records.all();
  async function work(): Promise<void> {
    for await (const record of queue) await copyAndCount(record);
  }
  const results = await Promise.allSettled(Array.from({ length: filesAtOnce }, work));
  for (const result of results) if (result.status === "rejected") throw result.reason;
  return tally;
}

/** Yields the ids of a storage's files that have no record, such as those erased since a copy. */
export async function* straysIn(storage: FileStorage, records: RecordReader) {
  for await (const { key } of storage.list(originalsPrefix)) {
    const id = key.slice(key.lastIndexOf("/") + 1);
    if (!fileIdPattern.test(id) || (await records.has(id))) continue;
    // An upload has its marker until it has its record, so the record is asked for again after it.
    const isIncoming = (await storage.sizeOf(markerKey(id))) !== undefined;
    if (!isIncoming && !(await records.has(id))) yield id;
  }
}

export async function removeStray(storage: FileStorage, id: string): Promise<void> {
  await storage.removeAll(thumbnailsPrefix(id));
  await storage.remove(originalKey(id));
}
