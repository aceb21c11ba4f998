// The types of image that have thumbnails.
//
// sharp chooses a loader by an image's first bytes, and some of its loaders, such as SVG's, can
// read other files. `sharp.block` would switch those off for the app's own use of sharp too. So
// sharp is only given bytes whose start makes it choose one of these five.

export interface ImageType {
  /** Matches the image's first bytes, in hexadecimal. */
  start: RegExp;
  /** What its thumbnails are written as. */
  output: "jpeg" | "png" | "webp";
}

const hex = (text: string): string => Buffer.from(text, "latin1").toString("hex");

export const imageTypes: ReadonlyMap<string, ImageType> = new Map<string, ImageType>([
  ["image/jpeg", { start: /^ffd8ff/, output: "jpeg" }],
  ["image/png", { start: /^89504e470d0a1a0a/, output: "png" }],
  ["image/webp", { start: new RegExp(`^${hex("RIFF")}.{8}${hex("WEBP")}`), output: "webp" }],
  // A resized GIF needs more than 256 colours.
  ["image/gif", { start: new RegExp(`^${hex("GIF8")}`), output: "png" }],
  // The first four bytes are a short length. Were any allowed, "<!--" could begin an SVG there.
  // AVIF is many times slower to write than WebP.
  ["image/avif", { start: new RegExp(`^000000.[048c]${hex("ftypavi")}`), output: "webp" }],
]);

const startBytes = 16;

export const startsAs = ({ start }: ImageType, bytes: Buffer): boolean =>
  start.test(bytes.toString("hex", 0, startBytes));
