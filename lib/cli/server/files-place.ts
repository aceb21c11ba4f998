import { sep } from "node:path";
import { BothyError } from "../../schema/error.ts";
import { type FilesLocation, filesLocation } from "../../storage/location.ts";
import type { Paths } from "../../system/paths.ts";
import { prodConfig } from "./prod-config.ts";

/**
 * Returns where production keeps its files. Returns undefined if `FILES_URL` names no such place,
 * as where an app that stores none has its own setting of that name.
 */
export function filesPlace(paths: Paths): FilesLocation | undefined {
  try {
    return filesLocation({ config: prodConfig(paths), paths });
  } catch (error) {
    if (error instanceof BothyError && error.code === "E_FILES_URL") return undefined;
    throw error;
  }
}

export const isWithin = (path: string, folder: string): boolean =>
  `${path}${sep}`.startsWith(`${folder}${sep}`);
