import { type DocInfo, infoOf, isDoc } from "../../db/documents/doc-info.ts";
import type { Field } from "../../db/documents/field.ts";

/** A document that generated code can name: one in src/schema.ts, or the one being added. */
export interface KnownDocument {
  name: string;
  /** What src/schema.ts exports it as. */
  exportName: string;
  fields: Field[];
}

export const knownDocument = ({ name, fields }: DocInfo, exportName: string): KnownDocument => ({
  name,
  exportName,
  fields,
});

/** Takes the exports of src/schema.ts. */
export const knownDocumentsIn = (schema: Record<string, unknown> = {}): KnownDocument[] =>
  Object.entries(schema).flatMap(([exportName, value]) =>
    isDoc(value) ? [knownDocument(infoOf(value), exportName)] : [],
  );
