import * as fc from "fast-check";
import { type Attachment, type AttachmentRules, fileIdPrefix } from "../schema/attachment.ts";

const typeByWildcard: Record<string, string> = {
  "application/*": "application/pdf",
  "audio/*": "audio/mpeg",
  "image/*": "image/png",
  "text/*": "text/plain",
  "video/*": "video/mp4",
};

/** Values that an attachment with these rules accepts. None of them names a stored file. */
export function attachments(rules: AttachmentRules, size: number): fc.Arbitrary<Attachment> {
  const types = (rules.types ?? ["text/*"]).map(
    (type) => typeByWildcard[type] ?? type.replace("*", "example"),
  );
  return fc
    .tuple(
      fc.uuid(),
      fc.constantFrom(...types),
      fc.integer({ min: 1, max: Math.min(rules.maxBytes, 2 ** Math.min(size, 30)) }),
    )
    .map(([uuid, type, bytes]) => ({
      id: fileIdPrefix + uuid.replaceAll("-", ""),
      name: "generated",
      type,
      size: bytes,
    }));
}
