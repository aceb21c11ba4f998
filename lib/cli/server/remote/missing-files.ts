import { originalKey, originalsPrefix } from "../../../storage/keys.ts";
import { filesLocation } from "../../../storage/location.ts";
import { openStorage } from "../../../storage/open-storage.ts";
import type { Paths } from "../../../system/paths.ts";
import { prodConfig } from "../prod-config.ts";
import type { RecordedFile } from "./databases/server-database.ts";

async function countMissing(paths: Paths, files: RecordedFile[]): Promise<number> {
  const storage = await openStorage(filesLocation({ config: prodConfig(paths), paths }));
  const sizesOfMissing = new Map(files.map(({ id, size }) => [originalKey(id), size]));
  // A bucket lists a thousand objects in one request.
  for await (const { key, size } of storage.list(originalsPrefix)) {
    if (sizesOfMissing.get(key) === size) sizesOfMissing.delete(key);
  }
  return sizesOfMissing.size;
}

/** Says how many of a restored database's files the storage lacks, if any. It never throws. */
export async function describeMissingFiles(
  paths: Paths,
  files: RecordedFile[],
): Promise<string | undefined> {
  if (files.length === 0) return undefined;
  try {
    const count = await countMissing(paths, files);
    if (count === 0) return undefined;
    return (
      `Uploaded files that the backup names and that are no longer in storage: ${count} of ` +
      `${files.length}. An off-site copy has a folder's files too: ./task restore --at TIME`
    );
  } catch (error) {
    return `Could not see whether the backup's files are in storage: ${(error as Error).message}`;
  }
}
