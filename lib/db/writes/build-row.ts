import type { z } from "zod";
import { checkValue } from "../../schema/check-value.ts";
import { withCompiledParser } from "../../schema/compiled-parser.ts";
import { isObject } from "../../schema/objects.ts";
import type { Problem } from "../../schema/problem.ts";
import { containing, perSchema } from "../../schema/structure.ts";
import { didYouMean } from "../../schema/suggest.ts";
import { checksOf, type Def, defOf } from "../../schema/zod-internals.ts";
import type { DocInfo, Row } from "../documents/doc-info.ts";
import { type Field, isStorableText } from "../documents/field.ts";
import { newId } from "../documents/id.ts";
import { resolveValue } from "./field-op.ts";
import { droppedKeys, removeKey, storedKeysOf, withKeysFrom } from "./nested-keys.ts";
import { copyData } from "./snapshot.ts";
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
  return resolved;
}

/** Says whether a field of the stored document has a key, at some depth, with just this value. */
type StoredKeyTest = (fieldName: PropertyKey, key: unknown, value: unknown) => boolean;

function storedKeyTest(stored: Row | undefined): StoredKeyTest {
  if (!stored) return () => false;
  let tests: Map<PropertyKey, ReturnType<typeof storedKeysOf>> | undefined;
  return (fieldName, key, value) => {
    tests ??= new Map();
    const test = tests.get(fieldName) ?? storedKeysOf(stored[fieldName as string]);
    tests.set(fieldName, test);
    return test(key, value);
  };
}

/** Parses a document. A nested strict object is not blamed for a key that is already stored. */
function parseDocument(
  placed: PlacedOp,
  info: DocInfo,
  resolved: Record<string, unknown>,
  isStored: StoredKeyTest,
): Record<string, unknown> {
  const isExcused = ({ rule, path, value }: Problem): boolean =>
    rule === "unknown_key" && path.length > 1 && isStored(path[0] as string, path.at(-1), value);

  let input = resolved;
  while (true) {
    const checked = checkValue(withCompiledParser(info.schema), input);
    if (checked.ok) return checked.value;
    const excused = checked.problems.filter(isExcused);
    if (excused.length > 0 && input === resolved) input = copyData(resolved);
    const removed = excused.filter(({ path }) => removeKey(input, path));
    if (removed.length === 0) throw invalidError(placed, checked.problems);
  }
}

/** The parsed value of a field that is being set, with the stored keys that parsing dropped. */
function valueToSet(
  placed: PlacedOp,
  name: string,
  resolved: unknown,
  parsed: unknown,
  isStored: StoredKeyTest,
): unknown {
  const dropped = droppedKeys(resolved, parsed);
  const typo = dropped.find(({ path, value }) => !isStored(name, path.at(-1), value));
  if (typo) throw unknownKeyError(placed, [name, ...typo.path]);
  return dropped.length > 0 ? withKeysFrom(parsed, resolved) : parsed;
}

const overwrites = (def: Def): boolean => checksOf(def).some(({ check }) => check === "overwrite");

/** Whether a rule across fields may set any of them. */
const overwritesFields = perSchema((schema) => overwrites(defOf(schema)));

/** Whether parsing may give a value of another shape, whose keys are then not defaults. */
const mayReshape = containing(
  (def) => def.type === "catch" || (def.type !== "string" && overwrites(def)),
);

/** A field that an operation does not set keeps its value, but gains any defaults that it lacks. */
function valueToKeep(schema: z.ZodType, current: unknown, parsed: unknown): unknown {
  if (current === undefined) return parsed;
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
  const isStored = storedKeyTest(base.stored);
  const parsed = parseDocument(placed, info, resolved, isStored);
  const isUpdate = base.values === base.stored;

  const changed: number[] = [];
  const values = info.fields.map((field, place) => {
    const { name, schema } = field;
    const current = base.values[name];
    if (isUpdate && name === "id") return current;

    const isSet = !isUpdate || given[name] !== undefined || overwritesFields(info.schema);
    const value = isSet
      ? valueToSet(placed, name, resolved[name], parsed[name], isStored)
      : valueToKeep(schema, current, parsed[name]);
    if (!isSet && value === current) return field.encode(current);
    changed.push(place);
    return encodeField(placed, field, value);
  });
  return { values, changed };
}
