import { isDeepStrictEqual } from "node:util";
import type { Field } from "../documents/field.ts";

const fieldOp: unique symbol = Symbol.for("bothy.fieldOp");

/** A change to one field that depends on what the field holds, or on the time. */
export interface FieldOp<Name extends string, Argument = undefined> {
  readonly [fieldOp]: Name;
  readonly argument: Argument;
}

export const newFieldOp = <Name extends string, Argument>(
  name: Name,
  argument: Argument,
): FieldOp<Name, Argument> => ({
  [fieldOp]: name,
  argument,
});

type Now<V> = Date extends V ? FieldOp<"now"> : never;
type ListOps<V> = V extends ReadonlySet<infer Item> | readonly (infer Item)[]
  ? FieldOp<"union" | "difference", readonly Item[]>
  : never;
type Add<V> = V extends number
  ? FieldOp<"add", number>
  : V extends bigint
    ? FieldOp<"add", bigint>
    : never;

/** A value for a field of type V, or a field operation that suits it. */
export type FieldValue<V> =
  | V
  | Now<V>
  | ListOps<V>
  | Add<V>
  | FieldOp<"orElse", V | Now<V>>
  | (undefined extends V ? FieldOp<"dissoc"> : never);

const isFieldOp = (value: unknown): value is FieldOp<string, unknown> =>
  typeof value === "object" && value !== null && fieldOp in value;

/** Tests for membership by value, without comparing every pair where the items are not objects. */
function membership(items: unknown[]) {
  const plain = new Set<unknown>();
  const objects: unknown[] = [];
  const isPlain = (item: unknown): boolean => typeof item !== "object" || item === null;
  const add = (item: unknown): unknown => (isPlain(item) ? plain.add(item) : objects.push(item));
  const has = (item: unknown): boolean =>
    isPlain(item) ? plain.has(item) : objects.some((other) => isDeepStrictEqual(other, item));
  items.forEach(add);
  return { add, has };
}

function changeList(name: string, field: Field, held: unknown, given: unknown[]): unknown {
  const list = held ?? (field.kind === "set" ? new Set() : []);
  if (!(Array.isArray(list) || list instanceof Set) || !["set", "json"].includes(field.kind)) {
    throw new TypeError(`op.${name} needs a set or an array`);
  }
  const members = membership(name === "union" ? [...list] : given);
  const items =
    name === "union"
      ? [...list, ...given.filter((item) => !members.has(item) && members.add(item))]
      : [...list].filter((item) => !members.has(item));
  return list instanceof Set ? new Set(items) : items;
}

/** The value that a field gets. Throws a TypeError if the operation does not suit the field. */
export function resolveValue(field: Field, given: unknown, current: unknown, now: number): unknown {
  if (!isFieldOp(given)) return given;
  const { [fieldOp]: name, argument } = given;
  if (name === "now") return new Date(now);
  if (name === "dissoc")
    return field.absent === null && !field.required && !field.initial ? null : undefined;
  if (name === "orElse") return current ?? resolveValue(field, argument, current, now);
  const held = current ?? field.initial?.();
  if (name !== "add") {
    return name === "difference" && held === undefined
      ? current
      : changeList(name, field, held, argument as unknown[]);
  }
  const type = field.kind === "bigint" ? "bigint" : "number";
  if (!["int", "float", "bigint"].includes(field.kind))
    throw new TypeError("op.add needs a numeric field");
  if (typeof argument !== type)
    throw new TypeError(`op.add needs a ${type} here, not a ${typeof argument}`);
  return held === undefined ? argument : (held as number) + (argument as number);
}
