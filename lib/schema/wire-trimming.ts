// The writers for answers, whose JSON holds only what the schema names. They cannot count on a
// later check to refuse a value of the wrong type, since `.catch()` and `z.preprocess` accept any,
// so they empty each object that they do not recognise. They return a promise if they had to wait.

import { util } from "zod/v4/core";
import { mayBeAsync } from "./check-value.ts";
import { andThen, type MaybePromise } from "./maybe-promise.ts";
import { isObject, isPlainObject, mapValues } from "./objects.ts";
import { discriminatorOf, type Schema } from "./structure.ts";
import { closestOf, distanceFrom, type OptionAttempt, oncePerValue } from "./value-distance.ts";
import {
  narrowingWriter,
  parsed,
  Refused,
  runFirstStage,
  Unsendable,
  type WrittenResult,
} from "./wire-pipes.ts";
import { reader } from "./wire-reader.ts";
import { convertedSchema, hasNarrowingPipe, isNarrowingPipe } from "./wire-stages.ts";
import {
  builtOnFirstUse,
  saysNothingOfInput,
  type Translate,
  type TranslateFor,
  unchanged,
} from "./wire-walk.ts";
import { encodedNow, mergeSides, optionsFor, writeLevel } from "./wire-writer.ts";
import { type Def, defOf, tagValuesOf } from "./zod-internals.ts";

/** Stands for an instance of any class. No schema of a record takes it, as one would take `{}`. */
class Instance {}

/** A value with nothing in it, but still of its kind, for the check to report. */
function emptied(value: unknown): unknown {
  if (typeof value !== "object" || value === null || value instanceof Date) return value;
  if (Array.isArray(value)) return [];
  return isPlainObject(value) ? {} : new Instance();
}

/** Waits for the promises among the items or fields of a container that has just been written. */
function settled(container: unknown): unknown {
  if (!Array.isArray(container) && !isPlainObject(container)) return container;
  const parts = Object.values(container);
  if (!parts.some((part) => part instanceof Promise)) return container;
  if (Array.isArray(container)) return Promise.all(container);
  return Promise.all(parts).then((ready) =>
    Object.fromEntries(Object.keys(container).map((key, index) => [key, ready[index]])),
  );
}

function recordWriter(def: Def & { type: "record" }, forPart: TranslateFor): Translate {
  const { keyType, valueType, mode } = def;
  const write = forPart(valueType);
  // The usual record takes every key, and a check of each would double the time to write it.
  const keyDef = defOf(keyType);
  const takesAnyKey = keyDef.type === "string" && !keyDef.checks?.length && !("format" in keyDef);
  const isOwnKey = (key: string): boolean =>
    takesAnyKey || distanceFrom(keyType, key) === 0 || distanceFrom(keyType, Number(key)) === 0;

  // A key of another kind stays for the check to refuse, and JSON leaves it out.
  const writeOther: Translate = mode === "loose" ? unchanged : () => undefined;
  return (value) =>
    util.isPlainObject(value)
      ? mapValues(value, (item, key) => (isOwnKey(key) ? write : writeOther)(item))
      : emptied(value);
}

/** Writes by the first option that fits, else by the closest. It waits for async rules to tell. */
function writeByOptions(
  [option, ...others]: Schema[],
  value: unknown,
  failed: OptionAttempt[] = [],
): MaybePromise<unknown> {
  if (!option) return closestOf(failed)?.value;
  const judge = (json: unknown): MaybePromise<unknown> =>
    andThen(parsed(option, reader(option)(json)), (result) => {
      // A rule that throws is run again by the check, which reports it.
      if (!result?.issues.length) return json;
      const attempt = { schema: option, value: json, issues: result.issues };
      return writeByOptions(others, value, [...failed, attempt]);
    });

  const written = trimmingWriter(option)(value);
  if (!(written instanceof Promise)) return judge(written);
  return written.then(judge, (error) => {
    const hasAnother = others.length + failed.length > 0;
    if (!(error instanceof Refused && hasAnother)) throw error;
    return writeByOptions(others, value, failed);
  });
}

function unionWriter(def: Def & { type: "union" }): Translate {
  const key = discriminatorOf(def);
  return oncePerValue((value) => {
    const tag = key && isObject(value) ? value[key] : undefined;
    const tagged = def.options.filter(
      (option) => key && tagValuesOf(option, key)?.has(tag as string),
    );
    return tagged.length === 1
      ? trimmingWriter(tagged[0] as Schema)(value)
      : writeByOptions(optionsFor(def, value), value);
  });
}

/** Writes a container, a wrapper or a leaf, with `forPart` for what it is made of. */
function levelWriter(schema: Schema, forPart: TranslateFor): Translate {
  const def = defOf(schema);
  const write =
    def.type === "record" ? recordWriter(def, forPart) : writeLevel(schema, forPart, emptied);
  const isContainer = ["object", "record", "array", "tuple", "set", "map"].includes(def.type);
  if (!isContainer || !(mayBeAsync(schema) || hasNarrowingPipe(schema))) return write;
  return (value) => {
    const json = write(value);
    return settled(def.type === "map" && Array.isArray(json) ? json.map(settled) : json);
  };
}

/** Trims by the first schema of each pipe that names anything, without running the pipe. */
const shapeWriter: TranslateFor = builtOnFirstUse((schema) => {
  const def = defOf(schema);
  return isNarrowingPipe(def) && saysNothingOfInput(def.in)
    ? shapeWriter(def.out)
    : levelWriter(schema, shapeWriter);
});

/** Writes what a first stage has made, in whichever form the second stage can be given it. */
async function writeResult(second: Schema, value: unknown): Promise<WrittenResult> {
  try {
    return { json: await trimmingWriter(second)(value), readBy: second };
  } catch (error) {
    if (!(error instanceof Unsendable)) throw error;
    return { json: await convertingWriter(second)(value), readBy: convertedSchema(second) };
  }
}

/** Writes for a receiver that runs the whole schema. May throw `Unsendable`. */
export const trimmingWriter: TranslateFor = builtOnFirstUse((schema) => {
  const def = defOf(schema);
  if (def.type === "union") return unionWriter(def);
  if (def.type === "intersection") {
    return oncePerValue((value) => {
      const sides = [def.left, def.right].map((side) => trimmingWriter(side)(value));
      return andThen(settled(sides), (ready) => mergeSides(...(ready as [unknown, unknown])));
    });
  }
  if (def.type === "pipe" && def.reverseTransform && saysNothingOfInput(def.in)) {
    // A value that cannot be encoded would otherwise go whole.
    return (value) => {
      const encoded = encodedNow(schema, value);
      return encoded ? encoded.value : trimmingWriter(def.out)(value);
    };
  }
  return isNarrowingPipe(def)
    ? narrowingWriter(schema, def, (part) => writeResult(def.out, part), shapeWriter(schema))
    : levelWriter(schema, trimmingWriter);
});

/** Writes for a receiver that runs the `convertedSchema`. May throw `Unsendable`. */
export const convertingWriter: TranslateFor = builtOnFirstUse((schema) => {
  const def = defOf(schema);
  if (convertedSchema(schema) === schema) return trimmingWriter(schema);
  if (!isNarrowingPipe(def)) return levelWriter(schema, convertingWriter);

  return async (value) => {
    const first = await runFirstStage(def, value);
    if (!first) throw new Refused();
    return convertingWriter(def.out)(first.value);
  };
});
