import { hasAttachment, isFileField } from "../../schema/attachment-note.ts";
import { checkValue } from "../../schema/check-value.ts";
import { isPlainObject } from "../../schema/objects.ts";
import { type Schema, schemasAt } from "../../schema/structure.ts";

const refusesNull = (schema: Schema): boolean => !checkValue(schema, null).ok;

/**
 * A form gives null for a file that was removed. Returns a value in which that is left out, at any
 * depth, wherever the field for the file takes no null.
 */
export function withoutRemovedFiles(schemas: Schema[], value: unknown): unknown {
  if (!schemas.some(hasAttachment)) return value;
  if (value === null) {
    return schemas.some(isFileField) && schemas.every(refusesNull) ? undefined : null;
  }
  if (Array.isArray(value)) {
    return value.map((item, index) => withoutRemovedFiles(schemasAt(schemas, index), item));
  }
  if (!isPlainObject(value)) return value;

  const result = { ...value };
  for (const [key, part] of Object.entries(value)) {
    result[key] = withoutRemovedFiles(schemasAt(schemas, key), part);
    if (part === null && result[key] === undefined) delete result[key];
  }
  return result;
}
