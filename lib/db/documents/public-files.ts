import { type Attachment, attachmentsIn } from "../../schema/attachment.ts";

// `fileUrl` is given a value and not its field, so a value is marked as it is read. Nothing is
// stored, which lets a field become public or private later. A copy of a value is private.

const publicFiles = new WeakSet<Attachment>();

/** Marks the attachments in what was read from a public field, and returns that. */
export function markedPublic(value: unknown): unknown {
  for (const file of attachmentsIn(value)) publicFiles.add(file);
  return value;
}

export const isPublicFile = (file: Attachment): boolean => publicFiles.has(file);
