// An attachment has two forms in an API document: in a multipart form the bytes of a file, and
// anywhere else the object that the server has made for it.

import { type AttachmentRules, attachmentRulesOf } from "../../schema/attachment.ts";
import { isFileField } from "../../schema/attachment-note.ts";
import { facetsOf, type Schema, unwrap } from "../../schema/structure.ts";
import { distanceFrom } from "../../schema/value-distance.ts";
import { defOf } from "../../schema/zod-internals.ts";

const objectKeywords = ["properties", "required", "additionalProperties", "readOnly"];

/** Swagger 2.0 has no keyword for a file's types or size, and Swagger UI shows neither. */
function inWords({ maxBytes, types }: AttachmentRules): string {
  const ofTypes = types ? `, of type ${types.join(" or ")}` : "";
  return `A file of at most ${maxBytes.toLocaleString("en")} bytes${ofTypes}.`;
}

/** Turns, in place, what Zod has generated for one schema into what a multipart form sends. */
export function amendForUpload(schema: Schema, jsonSchema: Record<string, unknown>): void {
  const rules = attachmentRulesOf(schema);
  if (rules) {
    for (const keyword of objectKeywords) delete jsonSchema[keyword];
    const { maxBytes, types = [] } = rules;
    const isOneType = types.length === 1 && !types[0]?.endsWith("*");
    Object.assign(jsonSchema, { type: "string", format: "binary", maxLength: maxBytes });
    if (isOneType) jsonSchema.contentMediaType = types[0];
    jsonSchema.description ??= inWords(rules);
    return;
  }

  const def = defOf(schema);
  if (def.type === "object" && Array.isArray(jsonSchema.required)) {
    const required = jsonSchema.required.filter(
      (name) => !isOptionalUpload(def.shape[name] as Schema),
    );
    jsonSchema.required = required.length > 0 ? required : undefined;
  }
  if (!isFileField(schema)) return;

  // A form has no null, and tools show a file input only for a plain binary string.
  delete jsonSchema.default;
  if (def.type === "nullable" && Array.isArray(jsonSchema.anyOf)) {
    const [file] = jsonSchema.anyOf;
    delete jsonSchema.anyOf;
    Object.assign(jsonSchema, { ...file, ...jsonSchema });
  }
}

/** Whether a form may leave out a field for attachments, although its schema is not optional. */
function isOptionalUpload(field: Schema): boolean {
  if (!isFileField(field)) return false;
  const isList = ["array", "set"].includes(defOf(unwrap(field)).type);
  return isList
    ? distanceFrom(field, []) === 0
    : facetsOf(field).some((facet) => defOf(facet).type === "nullable");
}

/** Returns the media types that a field's parts may have, as OpenAPI's `encoding` lists them. */
export function partTypesOf(field: Schema): string | undefined {
  if (!isFileField(field)) return undefined;
  const rules = facetsOf(field)
    .flatMap((facet) => {
      const def = defOf(facet);
      if (def.type === "array") return facetsOf(def.element);
      return def.type === "set" ? facetsOf(def.valueType) : [facet];
    })
    .flatMap((facet) => attachmentRulesOf(facet) ?? []);
  if (rules.some(({ types }) => !types)) return undefined;
  return [...new Set(rules.flatMap(({ types }) => types))].join(", ");
}
