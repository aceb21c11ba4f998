import { fileIdPattern } from "../../schema/attachment.ts";
import { fileIdsIn } from "../documents/file-ids.ts";
import type { Connection } from "../engines/engine.ts";
import { execute, query } from "../store/sql.ts";
import type { HasStore } from "../store/store.ts";

// `_bothy_files` has a *record* for each file. It is written after the file's bytes are durable,
// and deleted before they are removed. An operation can only name a file that has one.
//
//   id, type, size   As in the attachment.
//   sha256           Of the bytes, in hexadecimal.
//   keep_until       Until then no sweep looks at it. It is 0 once an operation has named the file.
//   touches          Counts the writes that name it, and erasures. A change stops a removal.
//   is_doubted       1 from an erasure of a document that named it, until a sweep has looked.
//
// `_bothy_removed_files` has the ids of deleted records, until their bytes are gone.

export interface FileRecord {
  id: string;
  type: string;
  size: number;
  sha256: string;
}

/** How long a new file waits for a document to name it. */
export const graceMs = 24 * 3_600_000;

export async function findFile(ctx: HasStore, id: string): Promise<FileRecord | undefined> {
  if (!fileIdPattern.test(id)) return undefined;
  const sql = "select id, type, size, sha256 from _bothy_files where id = ?";
  const [record] = await query<FileRecord>(ctx, sql, [id]);
  return record;
}

export async function addRecord(ctx: HasStore, record: FileRecord): Promise<void> {
  const sql = `insert into _bothy_files (id, type, size, sha256, keep_until, touches, is_doubted)
    values (?, ?, ?, ?, ?, 0, 0)`;
  const { id, type, size, sha256 } = record;
  await execute(ctx, sql, [id, type, size, sha256, Date.now() + graceMs]);
}

/**
 * Call it in the transaction that stores JSON outside the log, as for a job. A sweep that is under
 * way would not see a file move there.
 */
export async function touchFilesIn(writer: Connection, json: string): Promise<void> {
  for (const id of new Set(fileIdsIn([[json]]))) {
    await writer.run("update _bothy_files set touches = touches + 1 where id = ?", [id]);
  }
}
