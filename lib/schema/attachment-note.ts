// Tells the schemas that `attachment()` made. It is apart from attachment.ts, which imports all of
// Zod, because `coerce` may run in a browser.

import { containing, facetsOf, perSchema, type Schema } from "./structure.ts";
import { defOf } from "./zod-internals.ts";

/** The key under which an attachment's def has its rules. */
export const attachmentNote = "attachment";

/** It does not look under wrappers. */
export const isAttachmentSchema = (schema: Schema): boolean => attachmentNote in defOf(schema);

/** Whether a schema is an attachment, or has one at any depth. */
export const hasAttachment: (schema: Schema) => boolean = containing(
  (def) => attachmentNote in def,
  false,
);

/** Whether a schema is for what one file input sends: an attachment, or a list of them. */
export const isFileField: (schema: Schema) => boolean = perSchema((schema) =>
  facetsOf(schema).some((facet) => {
    const def = defOf(facet);
    if (def.type === "array") return facetsOf(def.element).some(isAttachmentSchema);
    if (def.type === "set") return facetsOf(def.valueType).some(isAttachmentSchema);
    return isAttachmentSchema(facet);
  }),
);
