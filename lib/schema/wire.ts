// Translates between values and the JSON that carries them "on the wire", by their schema: a date
// or a bigint travels as text, a set or a map as an array. A reader goes from JSON to value, and a
// writer the other way. Each is built once for a schema.

import { type CheckResult, checkValueAsync } from "./check-value.ts";
import type { MaybePromise } from "./maybe-promise.ts";
import { containing, type Schema } from "./structure.ts";
import { checkAndWrite } from "./wire-input.ts";
import { Unsendable } from "./wire-pipes.ts";
import { itemReader } from "./wire-reader.ts";
import { convertedSchema, hasNarrowingPipe } from "./wire-stages.ts";
import { convertingWriter, trimmingWriter } from "./wire-trimming.ts";
import { needsTranslation } from "./wire-walk.ts";
import { writer } from "./wire-writer.ts";
import { checksOf } from "./zod-internals.ts";

/** Turns parsed JSON into what the schema takes, ready for `checkValue`. The JSON is unchanged. */
export const fromWire = (schema: Schema, json: unknown): unknown => itemReader(schema)(json);

/**
 * Turns a value into data for `JSON.stringify`, without the fields that the schema does not name,
 * and without checking it. A codec is run backwards. A one-way transform is left for the receiver.
 */
export const toWire = (schema: Schema, value: unknown): unknown => writer(schema)(value);

/** With `isConverted`, the receiver must be told to read the JSON by the `convertedSchema`. */
export type WireAnswer = CheckResult<unknown> & { isConverted?: boolean };

const hasFields = containing((def) => def.type === "object");

/**
 * Parsing drops the fields that a schema does not name. It does not look into what comes from a
 * default, a `.catch()` or an `.overwrite()`, nor at what a check of the app's own adds.
 */
const mayKeepUnnamedFields = containing(
  (def) =>
    def.type === "catch" ||
    (def.type === "default" && hasFields(def.innerType)) ||
    (!["string", "number"].includes(def.type) &&
      checksOf(def).some(({ check }) => check === "overwrite" || check === "custom")),
);

const checkTrimmed = (schema: Schema, value: unknown): MaybePromise<WireAnswer> =>
  checkAndWrite(schema, value, trimmingWriter(schema));

async function checkConverted(schema: Schema, value: unknown): Promise<WireAnswer> {
  const json = await convertingWriter(schema)(value);
  const converted = convertedSchema(schema);
  const received = await checkValueAsync(converted, fromWire(converted, json));
  return received.ok ? { ok: true, value: json, isConverted: true } : received;
}

async function checkInEitherForm(
  schema: Schema,
  value: unknown,
  prefersConverted: boolean,
): Promise<WireAnswer> {
  const checks = prefersConverted ? [checkConverted, checkTrimmed] : [checkTrimmed, checkConverted];
  let message = "";
  for (const check of checks) {
    try {
      return await check(schema, value);
    } catch (error) {
      if (!(error instanceof Unsendable)) throw error;
      message = error.message;
    }
  }
  const problem = { path: [], value, whole: value, rule: "unsendable", message };
  return { ok: false, problems: [{ ...problem, custom: false, params: {} }] };
}

/**
 * Checks an answer or a signal, and returns it as data for `JSON.stringify`. It is converted
 * (wire-stages.ts) if the receiver prefers that, or if no other form would arrive right.
 */
export function checkToWire(
  schema: Schema,
  value: unknown,
  prefersConverted = false,
): MaybePromise<WireAnswer> {
  if (!needsTranslation(schema) && !mayKeepUnnamedFields(schema)) {
    return checkValueAsync(schema, value);
  }
  return hasNarrowingPipe(schema)
    ? checkInEitherForm(schema, value, prefersConverted)
    : checkTrimmed(schema, value);
}
