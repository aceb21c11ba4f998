// Writes data as JSON, and refuses what `JSON.stringify` would turn into `{}` or other junk.

import { EventEmitter } from "node:events";
import { Stream } from "node:stream";
import { isBoxedPrimitive } from "node:util/types";
import { Markup } from "../../html/markup.ts";
import { Reply } from "./handler-results.ts";
import { invalidResponse, typeNameOf } from "./invalid-response.ts";
import { isThenable } from "./is-thenable.ts";

/** Deeper data takes the slow way, where `JSON.stringify` notices a cycle. */
const maxQuickDepth = 64;

/** Whether data holds only plain objects, lists, dates and JSON's own scalars. */
function isPlainData(value: unknown, depth = 0): boolean {
  if (typeof value !== "object") {
    return typeof value !== "bigint" && typeof value !== "function" && typeof value !== "symbol";
  }
  if (value === null) return true;
  if (depth > maxQuickDepth) return false;

  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      if (!isPlainData(value[index], depth + 1)) return false;
    }
    return true;
  }
  const prototype = Object.getPrototypeOf(value);
  if (prototype !== Object.prototype && prototype !== null) return prototype === Date.prototype;
  let hasFields = false;
  for (const key in value) {
    if (!isPlainData((value as Record<string, unknown>)[key], depth + 1)) return false;
    hasFields = true;
  }
  return hasFields || !isIterable(value);
}

const isIterable = (value: object): boolean =>
  Symbol.iterator in value || Symbol.asyncIterator in value;

/** Whether a class, or one that it extends, keeps its data behind getters or in private fields. */
function hasHiddenMembers(prototype: object | null): boolean {
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return false;
  if (Object.values(Object.getOwnPropertyDescriptors(prototype)).some(isGetter)) return true;
  // Nothing but its source shows that a class has private fields.
  const readsPrivateField = /\.#[\w$]/.test(String(prototype.constructor));
  return readsPrivateField || hasHiddenMembers(Object.getPrototypeOf(prototype));
}

/** Whether an object has no fields, but is not just empty: a `Blob`, an `Error`, a `RegExp`. */
function hidesItsContent(value: object): boolean {
  // Such as a `FileHandle`, which has only methods and the fields that keep its listeners.
  if (value instanceof EventEmitter) return !Object.entries(value).some(isDataField);
  if (isBoxedPrimitive(value)) return false;
  if (isIterable(value)) return Object.values(value).every((field) => typeof field === "function");
  if (Object.keys(value).length > 0) return false;
  const isBuiltIn = Object.prototype.toString.call(value) !== "[object Object]";
  return isBuiltIn || hasHiddenMembers(Object.getPrototypeOf(value));
}

const isDataField = ([key, field]: [string, unknown]): boolean =>
  !key.startsWith("_") && typeof field !== "function";

const isGetter = ({ get }: PropertyDescriptor): boolean => get !== undefined;

/** Returns what to do about a value that JSON has no form for, or undefined if it has one. */
function adviceOn(value: unknown, isField: boolean): string | undefined {
  // As a field, a function is a method and a symbol a tag. JSON leaves both out.
  if (typeof value === "function") return isField ? undefined : "Call it.";
  if (typeof value === "symbol") return isField ? undefined : "Send text instead.";
  if (typeof value !== "object" || value === null || Array.isArray(value)) return undefined;

  if (isThenable(value)) return "Await it.";
  if (value instanceof Markup) return "Make it text with `await render(ctx, markup)`.";
  const isBody = ArrayBuffer.isView(value) || value instanceof Stream || value instanceof Reply;
  if (isBody || hidesItsContent(value)) return "Make it plain data, or return it by itself.";
  return undefined;
}

function translate(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return String(value);
  return value instanceof Set || value instanceof Map ? [...value] : value;
}

function translateOrRefuse(this: unknown, key: string, given: unknown): unknown {
  const value = translate(key, given);
  const advice = adviceOn(value, key !== "" && !Array.isArray(this));
  if (advice === undefined) return value;
  const place = key === "" ? "" : ` under ${JSON.stringify(key)}`;
  throw invalidResponse(`JSON has no form for the ${typeNameOf(value)}${place}. ${advice}`);
}

/** Returns JSON in which sets and maps are arrays, and bigints strings. */
export function toJson(data: unknown): string {
  // A replacer makes stringify several times slower, and a look through the data far less so.
  const text = isPlainData(data) ? JSON.stringify(data) : JSON.stringify(data, translateOrRefuse);
  if (text === "null" && (typeof data === "number" || data instanceof Date)) {
    throw invalidResponse(`JSON has no form for ${data}. Return null if there is no value.`);
  }
  return text ?? "null";
}

/** Like {@link toJson}, but refuses nothing. For a document, whose examples may hold a file. */
export const toLenientJson = (data: object): string => JSON.stringify(data, translate);
