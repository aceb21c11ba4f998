import { isDeepStrictEqual } from "node:util";
import { withCompiledParser } from "../../schema/compiled-parser.ts";
import { isObject } from "../../schema/objects.ts";
import type { Problem } from "../../schema/problem.ts";
import { perSchema } from "../../schema/structure.ts";
import { didYouMean } from "../../schema/suggest.ts";
import { defOf } from "../../schema/zod-internals.ts";
import type { DocInfo, Row } from "../documents/doc-info.ts";
import { type Field, isStorableText } from "../documents/field.ts";
import { newId } from "../documents/id.ts";
import { resolveValue } from "./field-op.ts";
import {
  checkExcusing,
  droppedKeys,
  mayReshape,
  overwrites,
  type UnknownKeys,
  unknownKeysIn,
  withKeysFrom,
} from "./nested-keys.ts";
import { withoutRemovedFiles } from "./removed-files.ts";
import { invalidError, type PlacedOp, showValue, txError, unknownKeyError } from "./tx-error.ts";

// From an operation's fields to the values of a row: resolve, check against the schema, encode.

/** The fields that an operation gives. Throws if the document lacks any of them. */
export function givenFields(placed: PlacedOp, info: DocInfo): Record<string, unknown> {
  const { fields } = placed.op;
  if (!isObject(fields)) {
    const problem = `expected an object, got ${showValue(info, undefined, fields)}.`;
    throw txError("E_TX_INVALID", placed, problem);
  }
  for (const name in fields) {
    if (info.fieldsByName.has(name)) continue;
    throw unknownKeyError(placed, [name], didYouMean(name, info.fieldsByName.keys()));
  }
  return fields;
}

/** A field operation or a codec throws a plain error for a value that does not suit it. */
function asOpError(error: unknown, placed: PlacedOp, field: Field, value: unknown): unknown {
  if (!(error instanceof TypeError || error instanceof RangeError)) return error;
  const { message } = error;
  return invalidError(placed, [{ path: [field.name], value, rule: "invalid_type", message }]);
}

/** The document, not yet checked, that results from laying the given fields over `base`. */
function resolveFields(
  placed: PlacedOp,
  info: DocInfo,
  given: Record<string, unknown>,
  base: Record<string, unknown>,
  now: number,
): Record<string, unknown> {
  const resolved: Record<string, unknown> = {};
  const baseHasId = "id" in base;
  for (const field of info.fields) {
    const { name } = field;
    const current = base[name];
    // A given id is only for a new document whose key did not name one.
    const change = name === "id" && baseHasId ? undefined : given[name];
    try {
      const value = change === undefined ? current : resolveValue({ field, current, now }, change);
      if (value !== undefined) resolved[name] = value;
      else if (name === "id" && !baseHasId && !field.initial) resolved.id = newId();
      else if (field.nullWhenOmitted) resolved[name] = null;
    } catch (error) {
      throw asOpError(error, placed, field, current);
    }
  }
  for (const { name, schema } of info.fileFields) {
    const value = withoutRemovedFiles([schema], resolved[name]);
    if (value === undefined) delete resolved[name];
    else resolved[name] = value;
  }
  return resolved;
}

/** Finds a field's stored keys that this release does not know. Most writes never need to ask. */
function storedUnknownKeys(stored: Row | undefined): (field: Field) => UnknownKeys {
  let found: Map<Field, UnknownKeys> | undefined;
  return (field) => {
    found ??= new Map();
    const keys = found.get(field) ?? unknownKeysIn(field.schema, stored?.[field.name]);
    found.set(field, keys);
    return keys;
  };
}

/** The parsed value of a field that is being set, with the stored keys that parsing dropped. */
function valueToSet(
  placed: PlacedOp,
  field: Field,
  resolved: unknown,
  parsed: unknown,
  unknownKeysOf: (field: Field) => UnknownKeys,
): unknown {
  const dropped = droppedKeys(resolved, parsed);
  const typo = dropped.find((key) => !unknownKeysOf(field).has(key));
  if (typo) throw unknownKeyError(placed, [field.name, ...typo.path]);
  return dropped.length > 0 ? withKeysFrom(parsed, resolved) : parsed;
}

/** Whether a rule across fields may set any of them. */
const overwritesFields = perSchema((schema) => overwrites(defOf(schema)));

/** A field that an operation does not set keeps its value, but gains any defaults that it lacks. */
function valueToKeep(info: DocInfo, { schema }: Field, current: unknown, parsed: unknown): unknown {
  if (current === undefined) return parsed;
  if (overwritesFields(info.schema)) {
    const alone = checkExcusing(schema, current, () => true);
    if (!alone.ok || !isDeepStrictEqual(alone.value, parsed)) return parsed;
  }
  const lacksDefaults = droppedKeys(parsed, current).length > 0 && !mayReshape(schema);
  return lacksDefaults ? withKeysFrom(current, parsed) : current;
}

function encodeField(placed: PlacedOp, field: Field, value: unknown): unknown {
  if (field.kind === "text" && typeof value === "string" && !isStorableText(value)) {
    // Such text passes a form's schema, so the fault is the sender's, and the status is 400.
    const message = "Text cannot hold a NUL character or half of a surrogate pair";
    throw invalidError(placed, [{ path: [field.name], value, rule: "unstorable", message }], 400);
  }
  try {
    // Turns -0 into 0, which SQLite cannot tell apart.
    return field.encode(value === 0 ? 0 : value);
  } catch (error) {
    throw asOpError(error, placed, field, value);
  }
}

export interface BuiltRow {
  /** The values of the document's columns, in the order of its fields. */
  values: unknown[];
  /** The places in `values` of the fields that an update has to write. */
  changed: number[];
}

/** What an operation starts from. */
export interface RowBase {
  /** The values that its fields are laid over: `stored` for an update, or else a key or nothing. */
  values: Record<string, unknown>;
  /** The document that it changes or replaces, if that has been read. */
  stored?: Row;
}

/** Lays an operation's fields over a base, and checks the result against the document's schema. */
export function buildRow(placed: PlacedOp, info: DocInfo, base: RowBase, now: number): BuiltRow {
  const given = givenFields(placed, info);
  const resolved = resolveFields(placed, info, given, base.values, now);
  const unknownKeysOf = storedUnknownKeys(base.stored);
  const isUpdate = base.values === base.stored;
  const isSet = (name: string): boolean => !isUpdate || given[name] !== undefined;

  // This lets a strict object pass. `valueToSet` then checks the key's whole path, and its value.
  function mayBeStored({ path: [name, ...below] }: Problem): boolean {
    const field = info.fieldsByName.get(String(name));
    return (
      field !== undefined && (!isSet(field.name) || unknownKeysOf(field).hasName(below.at(-1)))
    );
  }
  const checked = checkExcusing(withCompiledParser(info.schema), resolved, mayBeStored);
  if (!checked.ok) throw invalidError(placed, checked.problems);

  const changed: number[] = [];
  const values = info.fields.map((field, place) => {
    const { name } = field;
    const current = base.values[name];
    if (isUpdate && name === "id") return current;

    const value = isSet(name)
      ? valueToSet(placed, field, resolved[name], checked.value[name], unknownKeysOf)
      : valueToKeep(info, field, current, checked.value[name]);
    if (!isSet(name) && value === current) return field.encode(current);
    changed.push(place);
    return encodeField(placed, field, value);
  });
  return { values, changed };
}
