import { checkValue } from "../../schema/check-value.ts";
import { withCompiledParser } from "../../schema/compiled-parser.ts";
import { isObject } from "../../schema/objects.ts";
import { didYouMean } from "../../schema/suggest.ts";
import type { DocInfo } from "../documents/doc.ts";
import { type Field, isStorableText } from "../documents/field.ts";
import { newId } from "../documents/id.ts";
import { resolveValue } from "./field-op.ts";
import { invalid, type PlacedOp, show, txError, unknownKey } from "./tx-error.ts";

/** The fields that an operation gives, all of which the document has. */
export function fieldsOf(step: PlacedOp, info: DocInfo): Record<string, unknown> {
  const { fields } = step.op;
  if (!isObject(fields))
    throw txError("E_TX_INVALID", step, `expected an object, got ${show(info, "", fields)}.`);
  for (const name in fields) {
    if (info.fieldsByName.has(name)) continue;
    throw unknownKey(step, [name], didYouMean(name, info.fieldsByName.keys()));
  }
  return fields;
}

/** Turns the TypeError of a value that does not suit its field into the operation's error. */
function unsuitable(step: PlacedOp, { name }: Field, value: unknown, error: unknown): unknown {
  if (!(error instanceof TypeError || error instanceof RangeError)) return error;
  return invalid(step, [{ path: [name], value, rule: "invalid_type", message: error.message }]);
}

/** A key of a nested object that its schema left out. Zod drops such a key in silence, and a typo would lose data. */
function droppedKey(given: unknown, kept: unknown): string[] | undefined {
  if (given === kept || !(given instanceof Object && kept instanceof Object)) return undefined;
  const listed = (value: object): object =>
    value instanceof Set || value instanceof Map ? [...value.values()] : value;
  const parts = listed(kept);
  for (const [key, part] of Object.entries(listed(given))) {
    if (part !== undefined && !(key in parts)) return [key];
    const below = droppedKey(part, Reflect.get(parts, key));
    if (below) return [key, ...below];
  }
  return undefined;
}

/** The checked document that results from laying the operation's fields over `base`, as the values of its columns. */
export function buildRow(
  step: PlacedOp,
  info: DocInfo,
  base: Record<string, unknown>,
  now: number,
): unknown[] {
  const fields = fieldsOf(step, info);
  const draft: Record<string, unknown> = {};
  for (const field of info.fields) {
    const { name } = field;
    const given = name === "id" && "id" in base ? undefined : fields[name];
    try {
      const value = given === undefined ? base[name] : resolveValue(field, given, base[name], now);
      if (value !== undefined) draft[name] = value;
      else if (name === "id" && !("id" in base) && !field.initial) draft.id = newId();
    } catch (error) {
      throw unsuitable(step, field, base[name], error);
    }
  }
  const checked = checkValue(withCompiledParser(info.schema), draft);
  if (!checked.ok) throw invalid(step, checked.problems);
  return info.fields.map((field) => {
    const value = checked.value[field.name];
    // Only what this operation gave: a stored value may have keys that the schema has since lost.
    const dropped = fields[field.name] !== undefined && droppedKey(draft[field.name], value);
    if (dropped) throw unknownKey(step, [field.name, ...dropped]);
    if (field.kind === "text" && typeof value === "string" && !isStorableText(value)) {
      // Such text passes a form's schema, so the fault is the sender's.
      const message = "Text cannot hold a NUL character or half of a surrogate pair";
      throw invalid(step, [{ path: [field.name], value, rule: "unstorable", message }], 400);
    }
    try {
      return field.encode(value === 0 ? 0 : value);
    } catch (error) {
      throw unsuitable(step, field, value, error);
    }
  });
}
