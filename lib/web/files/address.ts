// The address of a stored file. Whoever has it may read the file, so all that it says is sealed.
// That also hides the file's id, with which a stranger could write a value that keeps it stored.

import { BothyError } from "../../schema/error.ts";
import { sealSteadily, unseal } from "../../system/sealing.ts";
import type { System } from "../../system/system.ts";
import type { ThumbnailSize } from "./thumbnail-size.ts";

/**
 * The rest of the address is in the query, which neither the app nor nginx logs. A path with no
 * parameter also leaves Hono free to choose its fastest router for the app's own.
 */
export const filePath = "/_bothy/file";

const purpose = "file-address";

/** What an address allows. Some never expire, so later releases must go on reading this. */
export interface FileGrant {
  id: string;
  name: string;
  size?: ThumbnailSize;
  download?: true;
  /** In seconds since 1970. A public address has none. */
  expires?: number;
}

export const addressOf = (ctx: System, grant: FileGrant): string =>
  `${filePath}?token=${sealSteadily(ctx, purpose, JSON.stringify(grant))}`;

/** Returns what the token of an address allows. Throws a 403 if it was edited or has expired. */
export function grantOf(ctx: System, token: string): FileGrant {
  const text = unseal(ctx, purpose, token);
  if (text === undefined) {
    const message = "This file's address is incomplete, or has been changed.";
    throw new BothyError("E_FILE_ADDRESS", message, { status: 403 });
  }

  const grant: FileGrant = JSON.parse(text);
  if (grant.expires !== undefined && grant.expires * 1000 <= Date.now()) {
    const message = "This file's address has expired. Reload the page that it came from.";
    throw new BothyError("E_FILE_EXPIRED", message, { status: 403 });
  }
  return grant;
}
