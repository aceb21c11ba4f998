// The one use of sharp: from an image's bytes to a thumbnail's.

import type sharp from "sharp";
import { BothyError } from "../../schema/error.ts";
import { type ImageType, startsAs } from "./image-types.ts";
import type { ThumbnailSize } from "./thumbnail-size.ts";

/** Enough for a phone's 50-megapixel photo. Some images take 8 bytes of memory for each pixel. */
const mostPixels = 55_000_000;
/** Many whole rows are held at once: a small PNG of 1,000,000 by 50 pixels would take 1.6 GB. */
const longestSourceSide = 30_000;
const longestWorkSeconds = 30;

/** By default sharp also fails on warnings, which many cameras' sound photos raise. */
const failOn = "error";
const damaged = "it is damaged, or in a form that cannot be read";

export const noThumbnailError = (reason: string, cause?: unknown): BothyError =>
  new BothyError("E_THUMBNAIL", `This image has no thumbnail: ${reason}.`, { status: 422, cause });

function failOnSharpError(cause: Error): never {
  const tooSlow = `it took more than ${longestWorkSeconds} seconds to resize`;
  throw noThumbnailError(cause.message.includes("timeout") ? tooSlow : damaged, cause);
}

/** Reads only the image's header. */
async function checkImage(open: typeof sharp, bytes: Buffer, imageType: ImageType): Promise<void> {
  if (!startsAs(imageType, bytes)) throw noThumbnailError(damaged);
  const image = open(bytes, { failOn, limitInputPixels: false });
  const { width, height } = await image.metadata().catch(failOnSharpError);
  if (width * height > mostPixels) {
    throw noThumbnailError(`it has more than ${mostPixels / 1_000_000} megapixels`);
  }
  if (Math.max(width, height) > longestSourceSide) {
    throw noThumbnailError(`it has a side of more than ${longestSourceSide} pixels`);
  }
}

/** Throws only a 422. sharp leaves out all metadata, such as a photo's location, unless asked. */
export async function resizeImage(
  open: typeof sharp,
  bytes: Buffer,
  imageType: ImageType,
  size: ThumbnailSize,
): Promise<Buffer> {
  await checkImage(open, bytes, imageType);

  // What "contain" pads with. JPEG has no transparency.
  const background = imageType.output === "jpeg" ? "#ffffff" : "#00000000";
  // With no angle, `rotate` goes by the EXIF orientation.
  return open(bytes, { failOn, limitInputPixels: mostPixels })
    .rotate()
    .resize({ ...size, background, withoutEnlargement: true })
    .toFormat(imageType.output)
    .timeout({ seconds: longestWorkSeconds })
    .toBuffer()
    .catch(failOnSharpError);
}
