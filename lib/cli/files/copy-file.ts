// Copies one file from storage to storage. Its record's hash is the judge on both sides.

import { createHash } from "node:crypto";
import type { FileRecord } from "../../db/files/records.ts";
import type { FileStorage } from "../../storage/file-storage.ts";
import { originalKey } from "../../storage/keys.ts";

export interface StoragePair {
  source: FileStorage;
  target: FileStorage;
}

/** One file cannot be copied, though others may. The message continues a sentence about it. */
export class FileProblem extends Error {}

/** The source failed, which may be the fault of this file alone. */
export class UnreadableFile extends FileProblem {}

async function stateIn(storage: FileStorage, { id, sha256 }: FileRecord) {
  const stream = await storage.get(originalKey(id));
  if (!stream) return "missing";
  const hash = createHash("sha256");
  for await (const chunk of stream) hash.update(chunk);
  return hash.digest("hex") === sha256 ? "whole" : "damaged";
}

/** Yields a file's bytes. If they are wrong it throws before it ends, so no `put` keeps them. */
async function* checkedBytes(source: FileStorage, { id, sha256 }: FileRecord) {
  const hash = createHash("sha256");
  try {
    const stream = await source.get(originalKey(id));
    if (!stream) throw new FileProblem(`is missing from ${source.name}`);
    for await (const chunk of stream) {
      hash.update(chunk);
      yield chunk;
    }
  } catch (error) {
    if (error instanceof FileProblem) throw error;
    throw new UnreadableFile(`cannot be read. ${(error as Error).message}`);
  }
  if (hash.digest("hex") !== sha256) throw new FileProblem(`is damaged in ${source.name}`);
}

/** Makes sure that the target has a file, whole. Throws a `FileProblem` if it cannot. */
export async function copyFile(
  { source, target }: StoragePair,
  record: FileRecord,
): Promise<"copied" | "present"> {
  // The target comes first: once the app has switched, it has files that the source never had.
  const state = await stateIn(target, record);
  if (state === "whole") return "present";

  const key = originalKey(record.id);
  // A run that was killed may have left pieces.
  if (state === "missing") await target.remove(key);
  await target.put(key, checkedBytes(source, record));
  if ((await stateIn(target, record)) === "whole") return "copied";
  throw new FileProblem(`came back altered from ${target.name}`);
}
