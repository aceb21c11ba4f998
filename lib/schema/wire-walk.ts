// What the two directions of wire.ts share: which schemas need translating, and how to go through
// their containers and unions.

import { isObject } from "./objects.ts";
import {
  containing,
  discriminatorOf,
  layersOf,
  perSchema,
  type Schema,
  unwrap,
} from "./structure.ts";
import { byMeantOption, issuesIn, oncePerValue } from "./value-distance.ts";
import { type Def, defOf, tagValuesOf } from "./zod-internals.ts";

/** A reader or a writer. It never throws at a bad value, which is for the schema to refuse. */
export type Translate = (value: unknown) => unknown;
/** Returns the reader, or the writer, for a schema. */
export type TranslateFor = (schema: Schema) => Translate;

export const unchanged: Translate = (value) => value;

/**
 * Whether a schema takes undefined and not null. In a list or on its own, undefined travels as
 * null, so for such a schema null has to be read as undefined.
 */
export function nullIsUndefined(schema: Schema): boolean {
  const types = layersOf(schema).map((layer) => defOf(layer).type);
  return (
    !types.includes("nullable") &&
    types.some((type) => ["optional", "void", "undefined"].includes(type))
  );
}

const differsOnWire = (def: Def): boolean =>
  ["date", "bigint", "set", "map", "pipe"].includes(def.type) ||
  (def.type === "literal" && def.values.some((value) => typeof value === "bigint")) ||
  (def.type === "array" && nullIsUndefined(def.element)) ||
  (def.type === "tuple" && def.items.some(nullIsUndefined));

export const needsTranslation = containing(differsOnWire);

export const hasPipe = containing((def) => def.type === "pipe");
/** A codec is a pipe that also runs backwards. Any other pipe, such as a transform, is one-way. */
export const hasOneWayPipe = containing((def) => def.type === "pipe" && !def.reverseTransform);

/** Whether a schema leaves open what its input looks like, as `z.unknown()` does. */
export const saysNothingOfInput = (schema: Schema): boolean =>
  ["transform", "unknown", "any", "custom"].includes(defOf(unwrap(schema)).type);

/** Whether a schema holds a transform or a codec. */
export const changesValue = containing(
  (def) => def.type === "transform" || "reverseTransform" in def,
);

/** Builds each translation on its first use, which ends the descent into a recursive schema. */
export function builtOnFirstUse(build: TranslateFor): TranslateFor {
  return perSchema((schema) => {
    let translate: Translate | undefined;
    return (value) => {
      translate ??= build(schema);
      return translate(value);
    };
  });
}

export const isPair = (value: unknown): value is [unknown, unknown] =>
  Array.isArray(value) && value.length === 2;

/** Translates the items of an array or a tuple. `surplus` serves those past a tuple's end. */
export function translateList(
  def: Def & { type: "array" | "tuple" },
  forItem: TranslateFor,
  surplus: Translate = unchanged,
): (list: unknown[]) => unknown[] {
  const byIndex = def.type === "tuple" ? def.items.map(forItem) : [];
  const restSchema = def.type === "tuple" ? def.rest : def.element;
  const rest = restSchema ? forItem(restSchema) : surplus;
  return (list) => list.map((value, index) => (byIndex[index] ?? rest)(value));
}

/**
 * Translates by the option of a union that the value belongs to. Without a tag to go by, each
 * option is tried, and `asReceived` turns its translation into what that option would check.
 */
export function translateUnion(
  def: Def & { type: "union" },
  forOption: TranslateFor,
  asReceived: TranslateFor,
  optionsFor: (value: unknown) => readonly Schema[],
): Translate {
  const key = discriminatorOf(def);
  return oncePerValue((value) => {
    if (key) {
      const tag = isObject(value) ? value[key] : undefined;
      const tagged = def.options.filter((option) => tagValuesOf(option, key)?.has(tag as string));
      if (tagged.length === 1) return forOption(tagged[0] as Schema)(value);
    }

    return byMeantOption(optionsFor(value), (option) => {
      const translated = forOption(option)(value);
      return [translated, issuesIn(option, asReceived(option)(translated))];
    });
  });
}
