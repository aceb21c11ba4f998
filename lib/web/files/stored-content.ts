// What an address leads to: a file as it was uploaded, or a thumbnail of it.

import { findFile } from "../../db/files/records.ts";
import { BothyError } from "../../schema/error.ts";
import type { System } from "../../system/system.ts";

export interface StoredContent {
  /** Where it is in the storage. */
  key: string;
  type: string;
  size: number;
  /** The name to save it under. */
  name: string;
  etag: string;
}

export const goneError = (): BothyError =>
  new BothyError("E_FILE_GONE", "This file has been removed.", { status: 404 });

/** Returns the error for bytes that are not in the storage, and logs it unless they were erased. */
export async function missingBytesError(sys: System, id: string): Promise<BothyError> {
  // A record is deleted before its bytes are.
  if (await findFile(sys, id)) {
    const advice = "Check FILES_URL, or restore the file from a backup.";
    sys.log.error(`The database has a record of ${id}, but the storage lacks it. ${advice}`);
  }
  return goneError();
}
