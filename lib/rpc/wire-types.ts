import type * as z from "zod/v4/core";

type Def<Fields> = { _zod: { def: Fields } };

type SentParts<S> =
  S extends Def<{ reverseTransform: (...args: never) => unknown }>
    ? z.output<S>
    : S extends Def<{ shape: infer Shape }>
      ? SentFields<z.input<S>, Shape>
      : S extends Def<{ innerType: infer Inner }>
        ? Sent<Inner> | Extract<z.input<S>, null | undefined>
        : S extends Def<{ element: infer Item }>
          ? Sent<Item>[]
          : S extends Def<{ options: readonly (infer Option)[] }>
            ? Sent<Option>
            : S extends Def<{ items: infer Items; rest: null }>
              ? { [Index in keyof Items]: Sent<Items[Index]> }
              : S extends Def<{ left: infer Left; right: infer Right }>
                ? Sent<Left> & Sent<Right>
                : S extends Def<{ type: infer Kind; valueType: infer Value }>
                  ? SentCollection<z.input<S>, Kind, Sent<Value>>
                  : z.input<S>;

type SentFields<Input, Shape> = {
  [Key in keyof Input]: Key extends keyof Shape ? Sent<Shape[Key]> : Input[Key];
};

type SentCollection<Input, Kind, Value> = Kind extends "set"
  ? Set<Value>
  : Input extends Map<infer Key, unknown>
    ? Map<Key, Value>
    : { [Key in keyof Input]: Value };

/**
 * What the sender of a value holds. It is the schema's input (defaults may be left out, and a transform runs at the
 * receiver), except that a codec takes its decoded side.
 */
export type Sent<S> = S extends unknown
  ? [z.output<S>] extends [z.input<S>]
    ? z.input<S>
    : SentParts<S>
  : never;

/** A value as JSON carries it. */
export type Json<Value> = Value extends Date | bigint
  ? string
  : Value extends ReadonlyMap<infer Key, infer Item>
    ? [Json<Key>, Json<Item>][]
    : Value extends ReadonlySet<infer Item>
      ? Json<Item>[]
      : Value extends object
        ? { [Key in keyof Value]: Json<Value[Key]> }
        : Value;
