import { hash } from "node:crypto";
import { lstatSync, mkdirSync } from "node:fs";
import { tmpdir, userInfo } from "node:os";
import { join } from "node:path";
import { BothyError } from "../../schema/error.ts";
import type { Paths } from "../../system/paths.ts";

/** A socket's whole path must fit in about 104 bytes. This leaves room for its file name. */
const longestFolderBytes = 85;
/** How much of a hash tells one project's folder from another's. */
const hashDigits = 12;
const groupAndOthersMode = 0o077;

/**
 * Returns the folder that holds a REPL socket for each running process, and makes it if need be.
 * Only its owner can enter it, and that is all the access control.
 */
export function socketFolder(paths: Paths): string {
  const { uid } = userInfo();
  let folder = join(paths.storage, "repl");
  if (Buffer.byteLength(folder) > longestFolderBytes) {
    folder = join(tmpdir(), `bothy-${uid}-${hash("sha256", folder).slice(0, hashDigits)}`);
  }
  mkdirSync(folder, { recursive: true, mode: 0o700 });

  // Someone else may have made the folder first, or put a link in its place.
  const stats = lstatSync(folder);
  const isPrivate = stats.uid === uid && (stats.mode & groupAndOthersMode) === 0;
  if (stats.isDirectory() && isPrivate) return folder;
  throw new BothyError(
    "E_REPL",
    `${folder} must be a folder that belongs to this user, with mode 700.`,
  );
}
