import type { FieldSpec } from "../fields.ts";
import type { KnownDocument } from "../known-documents.ts";
import type { NameForms } from "../names.ts";

/** What `./task gen crud` was asked to make. */
export interface Crud {
  name: NameForms;
  /** Where the pages are served, such as "/posts". */
  path: string;
  fields: FieldSpec[];
  /** The new document. */
  own: KnownDocument;
  /** The documents that the app had before. */
  existing: KnownDocument[];
  /** Whether the project has sharp, without which pictures are shown as they were uploaded. */
  hasThumbnails: boolean;
  /** With --team, the documents that `./task gen teams` wrote. */
  teams?: { team: KnownDocument; member: KnownDocument };
}
