import { isDeepStrictEqual } from "node:util";
import type { Field } from "../documents/field.ts";
import { kindTraits } from "../documents/field-kinds.ts";
import { knownPartOf } from "./nested-keys.ts";

// A field operation, such as `op.add(1)`, stands in for a field's value. It is plain data until the
// write runs, when `resolveValue` turns it into a value.
//
// A new field operation needs its resolver in `resolvers`, its place in `FieldValue`, which says
// what fields may take it, and its member of `op` (op.ts).

const fieldOp: unique symbol = Symbol.for("bothy.fieldOp");

/** A change to one field that depends on what the field holds, or on the time. */
export interface FieldOp<Name extends string, Argument = undefined> {
  readonly [fieldOp]: Name;
  readonly argument: Argument;
}

export const newFieldOp = <Name extends keyof typeof resolvers, Argument>(
  name: Name,
  argument: Argument,
): FieldOp<Name, Argument> => ({ [fieldOp]: name, argument });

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

/** The field that is being written. */
export interface FieldState {
  field: Field;
  /** What it holds before the write. */
  current: unknown;
  /** The time of the transaction, in milliseconds. */
  now: number;
}

const currentOrDefault = ({ field, current }: FieldState): unknown => current ?? field.initial?.();

/** A set that compares objects by value. Only objects need to be compared one by one. */
function setByValue(items: Iterable<unknown>) {
  const primitives = new Set<unknown>();
  const objects: unknown[] = [];
  const isPrimitive = (item: unknown): boolean => typeof item !== "object" || item === null;
  function add(item: unknown): void {
    if (isPrimitive(item)) primitives.add(item);
    else objects.push(item);
  }
  function has(item: unknown): boolean {
    if (isPrimitive(item)) return primitives.has(item);
    return objects.some((other) => isDeepStrictEqual(other, item));
  }

  for (const item of items) add(item);
  return { add, has };
}

/** Changes the items of a set or an array, and returns the same sort of collection. */
function changeItems(
  opName: string,
  field: Field,
  collection: unknown,
  change: (items: unknown[]) => unknown[],
): unknown {
  const list = collection ?? (field.kind === "set" ? new Set() : []);
  const isList = Array.isArray(list) || list instanceof Set;
  if (!isList || !kindTraits[field.kind].mayHoldItems) {
    throw new TypeError(`op.${opName} needs a set or an array`);
  }
  const items = change([...list]);
  return list instanceof Set ? new Set(items) : items;
}

/**
 * The field's items in their order, without the keys that only another release knows. An object
 * that is `given` cannot have those, and is the same item all the same.
 */
function knownItems(state: FieldState, given: unknown[]): unknown[] {
  if (!given.some((item) => item instanceof Object)) return [];
  return [...((knownPartOf(state.field.schema, currentOrDefault(state)) ?? []) as unknown[])];
}

/**
 * For each field operation, the field's new value. Undefined removes the field, or resets it to its
 * default. A resolver throws a TypeError if its operation does not suit the field.
 */
const resolvers = {
  now: ({ now }: FieldState): Date => new Date(now),

  dissoc({ field }: FieldState): null | undefined {
    const isNullable = field.absent === null && !field.required;
    return isNullable && !field.initial ? null : undefined;
  },

  orElse: (state: FieldState, fallback: unknown): unknown =>
    state.current ?? resolveValue(state, fallback),

  add(state: FieldState, amount: number): number {
    const start = currentOrDefault(state) as number | undefined;
    const { amountType } = kindTraits[state.field.kind];
    if (!amountType) throw new TypeError("op.add needs a numeric field");
    if (typeof amount !== amountType) {
      throw new TypeError(`op.add needs a ${amountType} here, not a ${typeof amount}`);
    }
    return start === undefined ? amount : start + amount;
  },

  union: (state: FieldState, additions: unknown[]): unknown =>
    changeItems("union", state.field, currentOrDefault(state), (items) => {
      const present = setByValue([...items, ...knownItems(state, additions)]);
      for (const item of additions) {
        if (present.has(item)) continue;
        present.add(item);
        items.push(item);
      }
      return items;
    }),

  difference(state: FieldState, removals: unknown[]): unknown {
    const collection = currentOrDefault(state);
    if (collection === undefined) return state.current;
    const removed = setByValue(removals);
    return changeItems("difference", state.field, collection, (items) => {
      const known = knownItems(state, removals);
      const isRemoved = (item: unknown, place: number): boolean =>
        removed.has(item) || (known.length === items.length && removed.has(known[place]));
      return items.filter((item, place) => !isRemoved(item, place));
    });
  },
};

const isFieldOp = (value: unknown): value is FieldOp<keyof typeof resolvers, never> =>
  typeof value === "object" && value !== null && fieldOp in value;

/** The value that a field gets, from what an operation gives for it. */
export function resolveValue(state: FieldState, given: unknown): unknown {
  return isFieldOp(given) ? resolvers[given[fieldOp]](state, given.argument) : given;
}
