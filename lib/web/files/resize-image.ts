// The one use of sharp: from an image's bytes to a thumbnail's.

import type sharp from "sharp";
import { BothyError } from "../../schema/error.ts";
import { type ImageType, startsAs } from "./image-types.ts";
import type { ThumbnailSize } from "./thumbnail-size.ts";

/** Enough for a phone's 50-megapixel photo. Some images take 8 bytes of memory for each pixel. */
const mostPixels = 55_000_000;
const longestWorkSeconds = 30;

export const noThumbnailError = (reason: string, cause?: unknown): BothyError =>
  new BothyError("E_THUMBNAIL", `This image has no thumbnail: ${reason}.`, { status: 422, cause });

/** Throws only a 422. sharp leaves out all metadata, such as a photo's location, unless asked. */
export async function resizeImage(
  open: typeof sharp,
  bytes: Buffer,
  imageType: ImageType,
  size: ThumbnailSize,
): Promise<Buffer> {
  const damaged = "it is damaged, or in a form that cannot be read";
  if (!startsAs(imageType, bytes)) throw noThumbnailError(damaged);

  // What "contain" pads with. JPEG has no transparency.
  const background = imageType.output === "jpeg" ? "#ffffff" : "#00000000";
  try {
    // By default sharp also fails on warnings, which many cameras' sound photos raise.
    return await open(bytes, { limitInputPixels: mostPixels, failOn: "error" })
      // With no angle, by the EXIF orientation.
      .rotate()
      .resize({ ...size, background, withoutEnlargement: true })
      .toFormat(imageType.output)
      .timeout({ seconds: longestWorkSeconds })
      .toBuffer();
  } catch (cause) {
    const { message } = cause as Error;
    if (message.includes("pixel limit")) {
      throw noThumbnailError(`it has more than ${mostPixels / 1_000_000} megapixels`, cause);
    }
    const tooSlow = `it took more than ${longestWorkSeconds} seconds to resize`;
    throw noThumbnailError(message.includes("timeout") ? tooSlow : damaged, cause);
  }
}
