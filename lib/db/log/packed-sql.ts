import { quoteText } from "../engines/sql-text.ts";

// The triggers write whole images, and packer.ts later replaces the large ones with *packed*
// images. A packed image holds the id of a *base*, which is a whole image in `_bothy_bases`, and
// the fields that override it:
//
//   base 17   {"id":"a","body":"…20 KB…","views":0}
//   packed    {"":           17,"views":41}
//
// No field can have the empty name. The id has a fixed width, so that SQL finds it without parsing.
// This file has the SQL for reading such images. Each function takes the SQL for an image.

export const packedStart = '{"":';
export const baseIdWidth = 13;

/** Packing leaves no image larger than this. */
export const mostPackedBytes = 64 * 1024;

export const isPacked = (image: string): string =>
  `substr(${image}, 1, ${packedStart.length}) = '${packedStart}'`;

/** The id of an image's base, or null if the image is whole. */
export const baseIdOf = (image: string): string => `case when ${isPacked(image)}
  then cast(substr(${image}, ${packedStart.length + 1}, ${baseIdWidth}) as bigint) end`;

const fromBaseOf = (image: string, selection: string): string =>
  `(select ${selection} from _bothy_bases base where base.id = ${baseIdOf(image)})`;

/**
 * An image with all its fields, for `parseWhole` in image-text.ts: a packed one follows its base.
 * Were that ever lost, the text would fail to parse, where null would pass for a deletion.
 */
export const wholeImage = (image: string): string => `case when ${isPacked(image)}
  then coalesce(${fromBaseOf(image, "base.image")}, '{no base}') || ${image} else ${image} end`;

/** The image from which SQL can read one field: this one, or else its base. */
export function imageWithField(image: string, field: string): string {
  const lacksField = `replace(${image}, ${quoteText(`"${field}":`)}, '') = ${image}`;
  return `(case when ${isPacked(image)} and ${lacksField}
    then ${fromBaseOf(image, "base.image")} else ${image} end)`;
}

/** About how many bytes an image has once it is whole. Neither engine loads a large one for it. */
export const wholeSize = (image: string): string => `coalesce(octet_length(${image}), 0) +
  coalesce(case when octet_length(${image}) <= ${mostPackedBytes} then
    case when ${isPacked(image)} then ${fromBaseOf(image, "octet_length(base.image)")} end end, 0)`;
