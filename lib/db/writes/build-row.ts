import { checkValue } from "../../schema/check-value.ts";
import { withCompiledParser } from "../../schema/compiled-parser.ts";
import { isObject } from "../../schema/objects.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { DocInfo } from "../documents/doc-info.ts";
import { type Field, isStorableText } from "../documents/field.ts";
import { newId } from "../documents/id.ts";
import { resolveValue } from "./field-op.ts";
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
    } catch (error) {
      throw asOpError(error, placed, field, current);
    }
  }
  return resolved;
}

/** A set or a map as the list of its values, so that it can be compared place by place. */
const asIndexable = (value: object): object =>
  value instanceof Set || value instanceof Map ? [...value.values()] : value;

/**
 * The path to a key inside a field's value that parsing has dropped. Zod drops a nested object's
 * unknown keys in silence, so a typo there would lose data.
 */
function findDroppedKey(given: unknown, parsed: unknown): string[] | undefined {
  if (given === parsed || !(given instanceof Object && parsed instanceof Object)) return undefined;
  const parsedParts = asIndexable(parsed);
  for (const [key, part] of Object.entries(asIndexable(given))) {
    if (part !== undefined && !(key in parsedParts)) return [key];
    const pathBelow = findDroppedKey(part, Reflect.get(parsedParts, key));
    if (pathBelow) return [key, ...pathBelow];
  }
  return undefined;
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

/**
 * Lays an operation's fields over `base`, and checks the result against the document's schema.
 * Returns the values of its columns, in the order of its fields.
 */
export function buildRow(
  placed: PlacedOp,
  info: DocInfo,
  base: Record<string, unknown>,
  now: number,
): unknown[] {
  const given = givenFields(placed, info);
  const resolved = resolveFields(placed, info, given, base, now);
  const checked = checkValue(withCompiledParser(info.schema), resolved);
  if (!checked.ok) throw invalidError(placed, checked.problems);

  return info.fields.map((field) => {
    const value = checked.value[field.name];
    // Only for what this operation gave: a stored value may have keys that the schema has lost.
    if (given[field.name] !== undefined) {
      const dropped = findDroppedKey(resolved[field.name], value);
      if (dropped) throw unknownKeyError(placed, [field.name, ...dropped]);
    }
    return encodeField(placed, field, value);
  });
}
