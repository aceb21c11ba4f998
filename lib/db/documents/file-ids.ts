import { fileIdPrefix } from "../../schema/attachment.ts";

// Finds attachments in stored JSON, with no help from a schema. So they are found under any name
// that a migration gives a field, and in fields that only another release of the app knows.

/** Space and escapes, at any depth of JSON inside JSON. */
const gap = String.raw`(?:\s|\\+[nrt])*`;
const quoteMark = String.raw`\\*"`;

/** The member `id` of an attachment, which json.ts may store as a pair. A bare id names no file. */
const idMember = new RegExp(
  `"id${quoteMark}${gap}[:,]${gap}${quoteMark}(${fileIdPrefix}[0-9a-f]{32})`,
  "g",
);

/** An SQL condition that every text with an attachment meets, and few others. */
export const mayNameFile = (text: string): string => `${text} like '%"${fileIdPrefix}%'`;

/** The ids of the attachments in some rows. */
export function* fileIdsIn(rows: unknown[][]): Generator<string> {
  for (const text of rows.flat()) {
    if (typeof text !== "string") continue;
    for (const [, id] of text.matchAll(idMember)) yield id as string;
  }
}
