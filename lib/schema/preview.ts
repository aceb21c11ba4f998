// Prints any value on one line, for an error message or the dashboard. Long parts are cut short,
// and secrets are masked, whether known by their schema, by their key or as a password in a URL.

import { isSecret } from "./secret.ts";
import { facetsOf, type Schema, schemasAt } from "./structure.ts";
import { maskPasswordInUrl } from "./url-password.ts";
import { defOf } from "./zod-internals.ts";

/** A part of a value to be printed, with what is known about it. */
export interface ValuePart {
  key: unknown;
  /** What goes before the value, such as `name: `. */
  label: string;
  value: unknown;
  /** The schemas that may describe the value. Under a union there can be several. */
  schemas: Schema[];
  secret: boolean;
}

/** In characters. A longer text is cut to `cutTextLength`, which leaves room to say its length. */
const longestText = 60;
const cutTextLength = 40;

const secretName =
  /secret|passw(or)?d|passphrase|token|credential|authorization|cookie|(api|private|access).?key/i;
const keyWithoutQuotes = /^[\w$]{1,60}$/;

/** A whole value as a part, from which {@link partAt} leads down. */
export function wholePart(value: unknown, schema?: Schema): ValuePart {
  const schemas = schema ? [schema] : [];
  return { key: undefined, label: "", value, schemas, secret: schemas.some(isSecret) };
}

/** A key of a record or a map has a schema too, by which it may be secret. */
function labelOf({ value, schemas }: ValuePart, key: unknown): string {
  if (Array.isArray(value) || value instanceof Set) return "";
  const keySchemas = schemas
    .flatMap(facetsOf)
    .map(defOf)
    .flatMap((def) => ("keyType" in def ? [def.keyType] : []));
  const keyPart = { ...wholePart(key), schemas: keySchemas, secret: keySchemas.some(isSecret) };

  if (value instanceof Map) return `${previewPart(keyPart)} => `;
  const isBare = !keyPart.secret && typeof key === "string" && keyWithoutQuotes.test(key);
  return `${isBare ? key : previewPart(keyPart)}: `;
}

/** The part that `parent` holds under `key`. Everything inside a secret is secret. */
export function partAt(parent: ValuePart, key: unknown, value: unknown): ValuePart {
  const schemas = schemasAt(parent.schemas, key);
  const secret =
    parent.secret || schemas.some(isSecret) || (typeof key === "string" && secretName.test(key));
  return { key, label: labelOf(parent, key), value, schemas, secret };
}

/** The brackets and entries of a value that holds others; undefined for any other value. */
export function contentsOf(
  value: unknown,
): { open: string; close: string; entries: [unknown, unknown][] } | undefined {
  if (typeof value !== "object" || value === null) return undefined;
  if (Array.isArray(value)) return { open: "[", close: "]", entries: [...value.entries()] };
  if (value instanceof Set) {
    return { open: "Set [", close: "]", entries: [...[...value].entries()] };
  }
  if (value instanceof Map) return { open: "Map {", close: "}", entries: [...value] };
  const isRecord = Object.prototype.toString.call(value) === "[object Object]";
  return isRecord ? { open: "{", close: "}", entries: Object.entries(value) } : undefined;
}

/** The text for a value that holds no others. */
function leafText(value: unknown): string {
  if (typeof value === "string") {
    const text = maskPasswordInUrl(value);
    if (text.length <= longestText) return JSON.stringify(text);
    return `${JSON.stringify(`${text.slice(0, cutTextLength)}…`)} (${value.length} characters)`;
  }
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "function") return "[Function]";
  if (value instanceof RegExp) return String(value);
  if (value instanceof Date) return `Date(${value.toJSON() ?? "invalid"})`;
  if (value instanceof File) return `File(${leafText(value.name)}, ${value.size} bytes)`;
  if (typeof value === "object" && value !== null) return `[${value.constructor?.name}]`;
  return String(value);
}

/** A part on one line of about `room` characters. */
export function previewPart(part: ValuePart, room = longestText): string {
  if (part.secret && part.value !== undefined) return "[secret]";
  const contents = contentsOf(part.value);
  if (!contents) return leafText(part.value);

  const shown: string[] = [];
  let roomLeft = room - "{  }".length;
  for (const [key, value] of contents.entries) {
    if (roomLeft <= 0) break;
    const child = partAt(part, key, value);
    const text = child.label + previewPart(child, roomLeft - child.label.length);
    shown.push(text);
    roomLeft -= text.length + ", ".length;
  }
  const hiddenCount = contents.entries.length - shown.length;
  if (hiddenCount > 0) shown.push(`… ${hiddenCount} more`);

  const padding = contents.close === "}" && shown.length > 0 ? " " : "";
  return contents.open + padding + shown.join(", ") + padding + contents.close;
}

/** A value on one line of about `room` characters, with long parts elided and secrets masked. */
export const preview = (value: unknown, schema?: Schema, room?: number): string =>
  previewPart(wholePart(value, schema), room);

/** {@link preview} for the value at `path` in a whole that `schema` describes. */
export function previewAt(schema: Schema, path: readonly PropertyKey[], value: unknown): string {
  let part = wholePart(undefined, schema);
  for (const key of path) part = partAt(part, key, undefined);
  return previewPart({ ...part, value });
}
