// Translates between values and the JSON that carries them "on the wire", by their schema: a date
// or a bigint travels as text, a set or a map as an array. A reader goes from JSON to value, and a
// writer the other way. Each is built once for a schema.

import { type CheckResult, checkDecoded, checkValueAsync } from "./check-value.ts";
import { andThen, type MaybePromise } from "./maybe-promise.ts";
import { containing, type Schema } from "./structure.ts";
import { itemReader } from "./wire-reader.ts";
import { hasOneWayPipe, hasPipe, needsTranslation } from "./wire-walk.ts";
import { writer } from "./wire-writer.ts";
import { checksOf } from "./zod-internals.ts";

const hasFields = containing((def) => def.type === "object");

/**
 * Parsing drops the fields that a schema does not name. It does not look into an object that comes
 * from a default, a `.catch()` or an `.overwrite()`.
 */
const mayKeepUnnamedFields = containing(
  (def) =>
    ((def.type === "default" || def.type === "catch") && hasFields(def.innerType)) ||
    (def.type !== "string" && checksOf(def).some(({ check }) => check === "overwrite")),
);

/** Turns parsed JSON into what the schema takes, ready for `checkValue`. The JSON is unchanged. */
export const fromWire = (schema: Schema, json: unknown): unknown => itemReader(schema)(json);

/**
 * Turns a value into data for `JSON.stringify`, without the fields that the schema does not name,
 * and without checking it. A codec is run backwards. A one-way transform is left for the receiver.
 */
export const toWire = (schema: Schema, value: unknown): unknown => writer(schema)(value);

/**
 * Checks a value that is about to be sent, and returns its {@link toWire} form. Returns a promise
 * only if an async rule or a transform ran.
 */
export function checkToWire(schema: Schema, value: unknown): MaybePromise<CheckResult<unknown>> {
  if (!needsTranslation(schema) && !mayKeepUnnamedFields(schema)) {
    return checkValueAsync(schema, value);
  }
  if (!hasPipe(schema)) {
    return andThen(checkValueAsync(schema, value), (result) =>
      result.ok ? { ok: true, value: toWire(schema, result.value) } : result,
    );
  }

  // Parsing would change the value, so what is checked is what the receiver will get.
  const json = toWire(schema, value);
  return andThen(checkValueAsync(schema, fromWire(schema, json)), (received) => {
    if (received.ok) return { ok: true, value: json };
    if (hasOneWayPipe(schema)) return received;
    // The sender holds a codec's decoded side, so problems with that side say more.
    return andThen(checkDecoded(schema, value), (decoded) => (decoded.ok ? received : decoded));
  });
}
