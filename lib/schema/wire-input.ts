// Checks and writes the input of a call. This runs in browsers, which have nothing to hide from the
// server, and so are spared the code that trims an answer.

import { type CheckResult, checkDecoded, checkValueAsync } from "./check-value.ts";
import { andThen, type MaybePromise } from "./maybe-promise.ts";
import type { Schema } from "./structure.ts";
import { oncePerValue } from "./value-distance.ts";
import { itemReader, reader } from "./wire-reader.ts";
import {
  builtOnFirstUse,
  hasOneWayPipe,
  hasPipe,
  needsTranslation,
  type Translate,
  type TranslateFor,
  unchanged,
} from "./wire-walk.ts";
import { mergeSides, parsedNow, writeLevel, writer } from "./wire-writer.ts";
import { defOf } from "./zod-internals.ts";

/** Keeps the fields that the function of a `z.preprocess` reads, though no schema names them. */
export const inputWriter: TranslateFor = builtOnFirstUse((schema) => {
  const def = defOf(schema);
  const write = writeLevel(schema, inputWriter, unchanged);
  if (def.type !== "pipe" || defOf(def.in).type !== "transform") return write;

  const resultOf = (value: unknown): string | undefined => {
    try {
      return JSON.stringify(writer(def.out)(parsedNow(def.in, value)?.value));
    } catch {
      return undefined;
    }
  };
  return oncePerValue((value) => {
    const json = write(value);
    return resultOf(reader(schema)(json)) === resultOf(value) ? json : mergeSides(json, value);
  });
});

/** Checks a value that is about to be sent, and returns what `write` makes of it. */
export function checkAndWrite(
  schema: Schema,
  value: unknown,
  write: Translate,
): MaybePromise<CheckResult<unknown>> {
  if (!hasPipe(schema)) {
    return andThen(checkValueAsync(schema, value), (result) =>
      result.ok
        ? andThen(write(result.value), (json): CheckResult<unknown> => ({ ok: true, value: json }))
        : result,
    );
  }

  // Parsing would change the value, so what is checked is what the receiver will get.
  return andThen(write(value), (json) =>
    andThen(checkValueAsync(schema, itemReader(schema)(json)), (received) => {
      if (received.ok) return { ok: true, value: json };
      if (hasOneWayPipe(schema)) return received;
      // The sender holds a codec's decoded side, so problems with that side say more.
      return andThen(checkDecoded(schema, value), (decoded) => (decoded.ok ? received : decoded));
    }),
  );
}

/** Checks the input of a call, and returns it as data for `JSON.stringify`. */
export const checkInputToWire = (
  schema: Schema,
  value: unknown,
): MaybePromise<CheckResult<unknown>> =>
  needsTranslation(schema)
    ? checkAndWrite(schema, value, inputWriter(schema))
    : checkValueAsync(schema, value);
