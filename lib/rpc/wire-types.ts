// The types of values on their way between browser and server. schema/wire.ts converts the values.

import type * as z from "zod/v4/core";
import type { SchemaWithDef } from "../schema/zod-internals.ts";

/**
 * {@link Sent} for a schema whose input and output differ, found by going through its parts. The
 * cases, in order: a codec; an object; a wrapper such as `optional`; an array; a union; a tuple; an
 * intersection; a set, map or record.
 */
type SentParts<S> =
  S extends SchemaWithDef<{ reverseTransform: (...args: never) => unknown }>
    ? z.output<S>
    : S extends SchemaWithDef<{ shape: infer Shape }>
      ? SentFields<z.input<S>, Shape>
      : S extends SchemaWithDef<{ innerType: infer Inner }>
        ? Sent<Inner> | Extract<z.input<S>, null | undefined>
        : S extends SchemaWithDef<{ element: infer Item }>
          ? Sent<Item>[]
          : S extends SchemaWithDef<{ options: readonly (infer Option)[] }>
            ? Sent<Option>
            : S extends SchemaWithDef<{ items: infer Items; rest: null }>
              ? { [Index in keyof Items]: Sent<Items[Index]> }
              : S extends SchemaWithDef<{ left: infer Left; right: infer Right }>
                ? Sent<Left> & Sent<Right>
                : S extends SchemaWithDef<{ type: infer Container; valueType: infer Value }>
                  ? SentCollection<z.input<S>, Container, Sent<Value>>
                  : z.input<S>;

type SentFields<Input, Shape> = {
  [Key in keyof Input]: Key extends keyof Shape ? Sent<Shape[Key]> : Input[Key];
};

type SentCollection<Input, Container, Value> = Container extends "set"
  ? Set<Value>
  : Input extends Map<infer Key, unknown>
    ? Map<Key, Value>
    : { [Key in keyof Input]: Value };

/**
 * What the sender of a value holds. It is the schema's input (defaults may be left out, and a
 * transform runs at the receiver), except that a codec takes its decoded side. `S extends unknown`
 * makes it apply to each member of a union of schemas.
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
