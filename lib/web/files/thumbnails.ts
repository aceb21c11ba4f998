// Finds a thumbnail in the storage, or makes it and puts it there.

import { buffer } from "node:stream/consumers";
import { findFile } from "../../db/files/records.ts";
import type { BothyError } from "../../schema/error.ts";
import { originalKey, thumbnailsPrefix } from "../../storage/keys.ts";
import { storageOf } from "../../storage/open-storage.ts";
import { perSystem } from "../../system/per-system.ts";
import type { System } from "../../system/system.ts";
import type { ImageType } from "./image-types.ts";
import { loadSharp } from "./load-sharp.ts";
import { noThumbnailError, resizeImage } from "./resize-image.ts";
import { goneError, missingBytesError, type StoredContent } from "./stored-content.ts";
import { sizeName, type ThumbnailSize } from "./thumbnail-size.ts";

export interface SourceImage {
  id: string;
  name: string;
  bytes: number;
  imageType: ImageType;
}

/** An image is held in memory while it is resized. */
const mostSourceBytes = 50_000_000;
/** Each takes one of Node's four threads, which reading files and looking up hosts need too. */
const mostAtOnce = 2;
/** Not for good, since the cause may have been a lack of memory or time. */
const refusalLifetimeMs = 60 * 60 * 1000;
const mostRefusalsKept = 1000;

/** The making of thumbnails in one system. */
class ThumbnailWork implements AsyncDisposable {
  /** The length of each thumbnail that is being looked for or made, by its key. */
  readonly underWay = new Map<string, Promise<number>>();
  readonly #refusals = new Map<string, { error: BothyError; untilMs: number }>();
  readonly #waiting: (() => void)[] = [];
  #working = 0;

  /** Runs `make` once fewer than {@link mostAtOnce} others are running. */
  async inTurn<Result>(make: () => Promise<Result>): Promise<Result> {
    if (this.#working < mostAtOnce) this.#working++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await make();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#working--;
    }
  }

  noteRefusal(id: string, error: BothyError): void {
    this.#refusals.delete(id);
    this.#refusals.set(id, { error, untilMs: Date.now() + refusalLifetimeMs });
    const [oldest = id] = this.#refusals.keys();
    if (this.#refusals.size > mostRefusalsKept) this.#refusals.delete(oldest);
  }

  throwIfRefused(id: string): void {
    const refusal = this.#refusals.get(id);
    if (refusal && Date.now() < refusal.untilMs) throw refusal.error;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.allSettled(this.underWay.values());
  }
}

const newThumbnailWork = (): ThumbnailWork => new ThumbnailWork();

async function resizeStored(sys: System, image: SourceImage, size: ThumbnailSize): Promise<Buffer> {
  const work = perSystem(sys, newThumbnailWork);
  // Either may have happened during the wait for a turn.
  work.throwIfRefused(image.id);
  if (!(await findFile(sys, image.id))) throw goneError();

  const sharp = await loadSharp(sys);
  const source = await (await storageOf(sys)).get(originalKey(image.id));
  if (!source) throw await missingBytesError(sys, image.id);
  return resizeImage(sharp, await buffer(source), image.imageType, size).catch((error) => {
    work.noteRefusal(image.id, error);
    sys.log.warn({ file: image.id, cause: error.cause?.message }, error.message);
    throw error;
  });
}

/** An erasure deletes the record and then the thumbnails, so it may have missed this one. */
async function storeUnlessErased(
  sys: System,
  id: string,
  key: string,
  bytes: Buffer,
): Promise<void> {
  const storage = await storageOf(sys);
  let isKnown = false;
  try {
    await storage.put(key, [bytes]);
    isKnown = (await findFile(sys, id)) !== undefined;
  } catch (error) {
    // Without the database's word the thumbnail may not stay. An erasure can also fail the write.
    await storage.remove(key);
    if (await findFile(sys, id)) throw error;
  }
  if (isKnown) return;
  await storage.removeAll(thumbnailsPrefix(id));
  throw goneError();
}

/** Returns the length of the thumbnail under a key, having made it if it was not there. */
async function findOrMake(
  sys: System,
  image: SourceImage,
  size: ThumbnailSize,
  key: string,
): Promise<number> {
  const storedLength = await (await storageOf(sys)).sizeOf(key);
  if (storedLength !== undefined) return storedLength;

  const work = perSystem(sys, newThumbnailWork);
  work.throwIfRefused(image.id);
  const bytes = await work.inTurn(() => resizeStored(sys, image, size));
  await storeUnlessErased(sys, image.id, key, bytes);
  return bytes.length;
}

/** Gives a name the extension of the thumbnail's format, unless it has that. */
function nameFor(name: string, format: ImageType["output"]): string {
  const extension = format === "jpeg" ? "jpg" : format;
  const fitsFormat = [format, extension].some((end) => name.toLowerCase().endsWith(`.${end}`));
  return fitsFormat ? name : `${name.replace(/\.\w{3,4}$/, "")}.${extension}`;
}

/** Requests that ask for one thumbnail at the same time share its making. */
export async function findThumbnail(
  sys: System,
  image: SourceImage,
  size: ThumbnailSize,
): Promise<StoredContent> {
  if (image.bytes > mostSourceBytes) {
    throw noThumbnailError(`it is larger than ${mostSourceBytes / 1_000_000} MB`);
  }
  const { output } = image.imageType;
  const key = `${thumbnailsPrefix(image.id)}${sizeName(size)}.${output}`;

  const { underWay } = perSystem(sys, newThumbnailWork);
  let finding = underWay.get(key);
  if (!finding) {
    finding = findOrMake(sys, image, size, key).finally(() => underWay.delete(key));
    underWay.set(key, finding);
  }
  const length = await finding;

  // The length tells this thumbnail from one that another version of sharp made.
  const etag = `"${image.id}-${sizeName(size)}-${length}"`;
  return { key, type: `image/${output}`, size: length, name: nameFor(image.name, output), etag };
}
