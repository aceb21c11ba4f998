import * as z from "zod/v4/core";
import { ownValue } from "./objects.ts";
import { facetsOf, type Schema } from "./structure.ts";
import { maskPasswordInUrl } from "./url-password.ts";
import { defOf } from "./zod-internals.ts";

/** A part of a value to be printed, with what is known about it. */
export interface Part {
  key: unknown;
  /** What goes before the value, such as `name: `. */
  label: string;
  value: unknown;
  schemas: Schema[];
  secret: boolean;
}

const longestText = 60;
const secretName =
  /secret|passw(or)?d|passphrase|token|credential|authorization|cookie|(api|private|access).?key/i;

function schemasAt(schemas: Schema[], key: unknown): Schema[] {
  return schemas.flatMap(facetsOf).flatMap((schema) => {
    const def = defOf(schema);
    if (def.type === "object") return ownValue(def.shape, String(key)) ?? def.catchall ?? [];
    if (def.type === "tuple") return def.items[Number(key)] ?? def.rest ?? [];
    if (def.type === "array") return def.element;
    return "valueType" in def ? def.valueType : [];
  });
}

const markedSecret = (schemas: Schema[]): boolean =>
  schemas.flatMap(facetsOf).some((schema) => z.globalRegistry.get(schema)?.secret === true);

export function wholePart(value: unknown, schema?: Schema): Part {
  const schemas = schema ? [schema] : [];
  return { key: undefined, label: "", value, schemas, secret: markedSecret(schemas) };
}

function labelOf(parent: unknown, key: unknown): string {
  if (Array.isArray(parent) || parent instanceof Set) return "";
  if (parent instanceof Map) return `${preview(key)} => `;
  return `${typeof key === "string" && /^[\w$]{1,60}$/.test(key) ? key : preview(key)}: `;
}

export function partAt(parent: Part, key: unknown, value: unknown): Part {
  const schemas = schemasAt(parent.schemas, key);
  const secret =
    parent.secret || markedSecret(schemas) || (typeof key === "string" && secretName.test(key));
  return { key, label: labelOf(parent.value, key), value, schemas, secret };
}

/** The brackets and entries of a value that holds others. */
export function contentsOf(
  value: unknown,
): { open: string; close: string; entries: [unknown, unknown][] } | undefined {
  if (typeof value !== "object" || value === null) return undefined;
  if (Array.isArray(value)) return { open: "[", close: "]", entries: [...value.entries()] };
  if (value instanceof Set)
    return { open: "Set [", close: "]", entries: [...[...value].entries()] };
  if (value instanceof Map) return { open: "Map {", close: "}", entries: [...value] };
  const isRecord = Object.prototype.toString.call(value) === "[object Object]";
  return isRecord ? { open: "{", close: "}", entries: Object.entries(value) } : undefined;
}

function leafText(value: unknown): string {
  if (typeof value === "string") {
    const text = maskPasswordInUrl(value);
    if (text.length <= longestText) return JSON.stringify(text);
    return `${JSON.stringify(`${text.slice(0, longestText - 20)}…`)} (${value.length} characters)`;
  }
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "function") return "[Function]";
  if (value instanceof RegExp) return String(value);
  if (value instanceof Date) return `Date(${value.toJSON() ?? "invalid"})`;
  if (value instanceof File) return `File(${leafText(value.name)}, ${value.size} bytes)`;
  return typeof value === "object" && value !== null
    ? `[${value.constructor?.name}]`
    : String(value);
}

/** A part on one line of about `room` characters. */
export function previewPart(part: Part, room = longestText): string {
  if (part.secret && part.value !== undefined) return "[secret]";
  const contents = contentsOf(part.value);
  if (!contents) return leafText(part.value);
  const shown: string[] = [];
  let left = room - 4;
  for (const [key, value] of contents.entries) {
    if (left <= 0) break;
    const child = partAt(part, key, value);
    const text = child.label + previewPart(child, left - child.label.length);
    shown.push(text);
    left -= text.length + 2;
  }
  if (shown.length < contents.entries.length)
    shown.push(`… ${contents.entries.length - shown.length} more`);
  const pad = contents.close === "}" && shown.length > 0 ? " " : "";
  return contents.open + pad + shown.join(", ") + pad + contents.close;
}

/** A value on one line of about `room` characters, with long parts elided and secrets masked. */
export const preview = (value: unknown, schema?: Schema, room?: number): string =>
  previewPart(wholePart(value, schema), room);
