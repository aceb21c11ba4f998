import { BothyError } from "../schema/error.ts";
import { perSystem } from "../system/per-system.ts";
import type { System } from "../system/system.ts";
import type { FileStorage } from "./file-storage.ts";
import { type FilesLocation, filesLocation } from "./location.ts";
import { hasOwnFilesUrl } from "./settings.ts";

/** Loads only the code that a location needs. Nothing is made or asked for until it is used. */
export async function openStorage(location: FilesLocation): Promise<FileStorage> {
  if (location.kind === "bucket") {
    const { bucketStorage } = await import("./s3/bucket-storage.ts");
    return bucketStorage(location);
  }
  const { folderStorage } = await import("./folder-storage.ts");
  return folderStorage(location.folder);
}

async function openConfigured(sys: System): Promise<FileStorage> {
  if (hasOwnFilesUrl(sys)) {
    throw new BothyError(
      "E_FILES_URL",
      "FILES_URL says where Bothy stores files, but the app declares a setting of that name too. " +
        "Rename or remove the one in src/config.ts.",
    );
  }
  return openStorage(filesLocation(sys));
}

/** Returns the storage that `FILES_URL` names. */
export const storageOf = (ctx: System): Promise<FileStorage> => perSystem(ctx, openConfigured);
