import { containing, type Schema } from "../../schema/structure.ts";
import { mostFileBytes } from "./file-fields.ts";

/** The schemas of a route that takes attachments, and the limits that follow from them. */
export interface UploadPlan {
  schemas: readonly Schema[];
  /** For the whole form. */
  totalBytes: number;
  /** For the form's texts, and for a body that is not multipart. */
  textBytes: number;
  /** For the texts together with the files that are held in memory. */
  heldBytes: number;
  /** For middleware that reads the body, which is the limit that any other route would have. */
  earlyBytes: number;
}

const holdsFiles = containing((def) => def.type === "file");

/** `usualBytes` is the setting `MAX_BODY_BYTES`, and `ownBytes` the route's `maxBodyBytes`. */
export function planUploads(
  schemas: readonly Schema[],
  usualBytes: number,
  ownBytes: number | undefined,
): UploadPlan {
  const fileBytes = schemas.reduce((sum, schema) => sum + mostFileBytes(schema), 0);
  const totalBytes = ownBytes ?? usualBytes + fileBytes;
  // A limit that was raised for the attachments' sake must not let texts fill the memory.
  const textBytes = Math.min(totalBytes, Math.max(usualBytes, totalBytes - fileBytes));
  const earlyBytes = ownBytes ?? usualBytes;
  const heldBytes = schemas.some(holdsFiles) ? earlyBytes : textBytes;
  return { schemas, totalBytes, textBytes, heldBytes, earlyBytes };
}
