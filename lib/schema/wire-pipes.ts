// Writes a value whose schema has two stages. The receiver runs both, so the JSON must hold what
// the first stage needs, and beyond that only what the second names.

import { runBounded } from "./bounded-schema.ts";
import { isObject, isPlainObject } from "./objects.ts";
import { facetsOf, type Schema, schemasAt } from "./structure.ts";
import { oncePerValue } from "./value-distance.ts";
import { reader } from "./wire-reader.ts";
import {
  changesValue,
  saysNothingOfInput,
  type Translate,
  type TranslateFor,
} from "./wire-walk.ts";
import {
  type Def,
  defOf,
  isOptionalInInput,
  listedValuesOf,
  type RunResult,
} from "./zod-internals.ts";

type PipeDef = Def & { type: "pipe" };

/** What a schema makes of a value, valid or not. Undefined if it throws or has to wait. */
export function parsedNow(schema: Schema, value: unknown): RunResult | undefined {
  try {
    const result = runBounded(schema, value, {});
    if (!(result instanceof Promise)) return result;
    result.catch(() => {});
  } catch {
    // The real check runs the schema again, and reports it.
  }
  return undefined;
}

const isComposite = (value: unknown): value is object =>
  typeof value === "object" && value !== null;

/** A codec sends its encoded side. A value that it cannot encode is written as if it were that. */
function codecWriter(schema: Schema, def: PipeDef, writer: TranslateFor): Translate {
  const write = writer(def.in);
  const writeUnencoded = saysNothingOfInput(def.in) ? writer(def.out) : write;
  return (value) => {
    const encoded = runBounded(schema, value, { direction: "backward", async: false });
    const hasFailed = encoded instanceof Promise || encoded.issues.length > 0;
    return hasFailed ? writeUnencoded(value) : write(encoded.value);
  };
}

function comparable(_key: string, part: unknown): unknown {
  if (typeof part === "bigint") return `${part}n`;
  return part instanceof Set || part instanceof Map ? [...part] : part;
}

/** What a schema makes of some JSON, as text to compare. Undefined if that cannot be known now. */
function outcomeOf(schema: Schema, json: unknown): string | undefined {
  const parsed = parsedNow(schema, reader(schema)(json));
  return parsed && JSON.stringify([parsed.issues.length, parsed.value], comparable);
}

/**
 * In `z.preprocess` only the second stage names anything, so the JSON is in its form. That is the
 * value trimmed, if the function makes the same of it as of the whole, or else what it makes.
 */
function preprocessWriter(schema: Schema, def: PipeDef, writer: TranslateFor): Translate {
  const write = writer(def.out);
  return oncePerValue((value) => {
    const trimmed = write(value);
    const prepared = parsedNow(def.in, value);
    if (!prepared || prepared.value === value) return trimmed;

    const result = write(prepared.value);
    const wanted = outcomeOf(def.out, result);
    // With an async second stage, every outcome is undefined, and the first form is taken.
    const arrivesAsWanted = (json: unknown): boolean => outcomeOf(schema, json) === wanted;
    if (isComposite(value)) return arrivesAsWanted(trimmed) ? trimmed : result;
    // Text cannot be trimmed, but the object that the function reads from it can.
    const forms = isComposite(result) ? [result, trimmed, value] : [trimmed, value];
    return forms.find(arrivesAsWanted) ?? trimmed;
  });
}

/** Whether one of the schemas refuses an object that lacks this key. */
const requiresKey = (schemas: Schema[], key: string): boolean =>
  schemas
    .flatMap(facetsOf)
    .map(defOf)
    .some((def) =>
      def.type === "object"
        ? Object.hasOwn(def.shape, key) && !isOptionalInInput(def.shape[key] as Schema)
        : def.type === "record" && listedValuesOf(def.keyType)?.has(key),
    );

/** The parts of `json` that `named` has too, and those that the first stage requires. */
function keepNamed(json: unknown, named: unknown, firstStage: Schema[]): unknown {
  if (json === named || (named !== undefined && firstStage.every(saysNothingOfInput))) return named;
  const keep = (part: unknown, key: string | number): unknown =>
    keepNamed(part, Object(named)[key], schemasAt(firstStage, key));

  if (Array.isArray(json)) return json.map(keep);
  if (!isObject(json) || json instanceof Date) return json;
  const keptEntries = Object.entries(json).filter(
    ([key]) => (isPlainObject(named) && Object.hasOwn(named, key)) || requiresKey(firstStage, key),
  );
  return Object.fromEntries(keptEntries.map(([key, part]) => [key, keep(part, key)]));
}

export function pipeWriter(schema: Schema, def: PipeDef, writer: TranslateFor): Translate {
  if (def.reverseTransform) return codecWriter(schema, def, writer);

  const write = writer(def.in);
  // A transform names nothing, and may read whatever the stage before it lets through.
  if (defOf(def.out).type === "transform") return write;
  const isOpen = saysNothingOfInput(def.in);
  if (changesValue(def.in)) return isOpen ? preprocessWriter(schema, def, writer) : write;
  if (isOpen) return writer(def.out);

  // Both stages describe the same value.
  return (value) => {
    const json = write(value);
    if (!isComposite(json)) return json;
    return keepNamed(json, writer(def.out)(reader(def.in)(json)), [def.in]);
  };
}
