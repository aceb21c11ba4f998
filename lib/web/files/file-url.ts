import { isPublicFile } from "../../db/documents/public-files.ts";
import { type Attachment, isAttachment } from "../../schema/attachment.ts";
import { BothyError } from "../../schema/error.ts";
import { preview } from "../../schema/preview.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { Ctx } from "../../system/system.ts";
import { addressOf } from "./address.ts";
import { noteAddress } from "./address-watch.ts";
import { imageTypes } from "./image-types.ts";
import { warnIfNoSharp } from "./load-sharp.ts";
import { fits, longestSide, type ThumbnailFit, type ThumbnailSize } from "./thumbnail-size.ts";

export interface FileUrlOptions {
  /** Asks for a thumbnail of this width, from 1 to 4,096 pixels. It needs the package sharp. */
  width?: number;
  /** Asks for a thumbnail of this height, likewise. */
  height?: number;
  /** How the image meets both sides. By default "cover", which crops it. */
  fit?: ThumbnailFit;
  /** With true, the browser saves even a file that it could show. */
  download?: boolean;
  /** With true, the address starts with `BASE_URL`, as one in a mail must. */
  absolute?: boolean;
  /**
   * The address works for at least this long, and at most twice as long. By default 12 hours, or
   * for a public field `Infinity`.
   */
  lifetimeSeconds?: number;
}

const optionNames = ["width", "height", "fit", "download", "absolute", "lifetimeSeconds"];
const defaultLifetimeSeconds = 12 * 60 * 60;
const never = Number.POSITIVE_INFINITY;

const refusal = (problem: string): BothyError =>
  new BothyError("E_FILE_URL", `fileUrl: ${problem}`);

function checkOptions(options: FileUrlOptions): void {
  const unknown = Object.keys(options).find((key) => !optionNames.includes(key));
  if (unknown) throw refusal(`"${unknown}" is not an option.${didYouMean(unknown, optionNames)}`);

  const { width, height, fit, lifetimeSeconds = never } = options;
  for (const [side, pixels = 1] of Object.entries({ width, height })) {
    if (Number.isInteger(pixels) && pixels >= 1 && pixels <= longestSide) continue;
    const range = `from 1 to ${longestSide}`;
    throw refusal(`${side} must be a whole number ${range}, not ${preview(pixels)}.`);
  }
  if (fit !== undefined && !fits.includes(fit)) {
    throw refusal(`fit must be one of ${fits.join(", ")}, not ${preview(fit)}.`);
  }
  if (fit && !width && !height) throw refusal("fit needs a width and a height.");

  const isWhole = Number.isSafeInteger(lifetimeSeconds) || lifetimeSeconds === never;
  if (!isWhole || lifetimeSeconds < 1) {
    const given = preview(lifetimeSeconds);
    throw refusal(`lifetimeSeconds must be a whole number above 0, or Infinity, not ${given}.`);
  }
}

function sizeOf({ width, height, fit = "cover" }: FileUrlOptions): ThumbnailSize | undefined {
  if (width && height) return { width, height, fit };
  // With one side, the other follows from the image's shape.
  return width || height ? { width, height, fit: "inside" } : undefined;
}

/**
 * Returns the signed address of a stored file, or of a thumbnail of it. Anyone who has the address
 * can read the file until the address expires. A type that has no thumbnails is served as it is.
 *
 * @example <img src={fileUrl(ctx, row.cover, { width: 400 })} alt="" />
 */
export function fileUrl(ctx: Ctx, file: Attachment, options?: FileUrlOptions): string;
/** Returns undefined where there is no file. */
export function fileUrl(
  ctx: Ctx,
  file: Attachment | null | undefined,
  options?: FileUrlOptions,
): string | undefined;
export function fileUrl(
  ctx: Ctx,
  file: Attachment | null | undefined,
  options: FileUrlOptions = {},
): string | undefined {
  // Before the file is looked at, so that a mistake shows at once and not after some upload.
  checkOptions(options);
  if (file === null || file === undefined) return undefined;
  if (!isAttachment(file)) {
    throw refusal(`expected the value of an attachment field, not ${preview(file)}.`);
  }

  const size = imageTypes.has(file.type) ? sizeOf(options) : undefined;
  if (size) warnIfNoSharp(ctx);

  // Time is cut into periods of one lifetime. Within one the address is the same, so that it can be
  // cached, and it works until the next period ends.
  const { lifetimeSeconds = isPublicFile(file) ? never : defaultLifetimeSeconds } = options;
  const periodEnd = (Math.floor(Date.now() / 1000 / lifetimeSeconds) + 1) * lifetimeSeconds;
  noteAddress(ctx, periodEnd * 1000);

  const address = addressOf(ctx, {
    id: file.id,
    name: file.name,
    size,
    download: options.download ? true : undefined,
    expires: lifetimeSeconds === never ? undefined : periodEnd + lifetimeSeconds,
  });
  return options.absolute ? ctx.config.BASE_URL + address : address;
}
