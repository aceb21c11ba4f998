import type { z } from "zod";
import { partsOf, unwrap } from "../../schema/structure.ts";
import { didYouMean } from "../../schema/suggest.ts";
import { defOf } from "../../schema/zod-internals.ts";
import { docError, type Field } from "./field.ts";
import { kindOf } from "./field-kinds.ts";

type TextOrNone = string | null | undefined;

/** The name of a field that holds text, or a list or set of texts. */
export type TextField<Shape> = keyof Shape &
  string &
  {
    [K in keyof Shape]-?: z.output<Shape[K]> extends TextOrNone | Iterable<TextOrNone> ? K : never;
  }[keyof Shape];

function holdsText({ kind, schema }: Field): boolean {
  const inner = unwrap(schema);
  if (!["array", "set"].includes(defOf(inner).type)) return kind === "text";
  return partsOf(inner).every((item) => item && kindOf(item) === "text");
}

/** The option `search` of a document, checked. */
export function searchedFields(docName: string, names: unknown, fields: Field[]): string[] {
  if (!Array.isArray(names) || names.some((name) => typeof name !== "string")) {
    throw docError(docName, 'search must list fields, as in ["title", "body"].');
  }
  const fieldNames = fields.map(({ name }) => name);
  for (const [place, name] of names.entries()) {
    const refusal = (problem: string): Error =>
      docError(docName, `search names ${JSON.stringify(name)}${problem}`);
    const field = fields[fieldNames.indexOf(name)];
    if (!field) throw refusal(`, which is not a field.${didYouMean(name, fieldNames)}`);
    if (names.indexOf(name) < place) throw refusal(" twice. List each field once.");
    if (!holdsText(field)) {
      throw refusal(", which is not text. Only text, and lists or sets of text, can be searched.");
    }
  }
  return [...names];
}
