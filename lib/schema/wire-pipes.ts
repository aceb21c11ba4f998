// Finds the JSON for a narrowing pipe (wire-stages.ts) whose receiver will run both stages: the
// form that holds least, of those from which the receiver gets the right result.

import { $ZodAsyncError } from "zod/v4/core";
import { runBounded } from "./bounded-schema.ts";
import { andThen, type MaybePromise } from "./maybe-promise.ts";
import { isObject, mapValues, ownValue } from "./objects.ts";
import type { Schema } from "./structure.ts";
import { inputWriter } from "./wire-input.ts";
import { reader } from "./wire-reader.ts";
import type { PipeDef } from "./wire-stages.ts";
import type { Translate } from "./wire-walk.ts";
import { writer } from "./wire-writer.ts";
import { copyWithDef, defOf, type RunResult } from "./zod-internals.ts";

/** Thrown by a writer that has no JSON from which its receiver would get the right value. */
export class Unsendable extends Error {
  override message =
    "Cannot be sent without fields that its schema does not name. " +
    "Convert the value in the handler, and not in a z.preprocess or a pipe";
}

/** Thrown for a value that fails a pipe, where the check of its JSON would not show that. */
export class Refused extends Unsendable {
  override message = "Did not pass the first stage of a pipe, or the second after it";
}

/** What a schema makes of a value, valid or not. Undefined if it throws. */
export function parsed(schema: Schema, value: unknown): MaybePromise<RunResult | undefined> {
  const run = (async: boolean | undefined): MaybePromise<RunResult | undefined> => {
    try {
      const result = runBounded(schema, value, { async });
      return result instanceof Promise ? result.catch(() => undefined) : result;
    } catch (error) {
      return !async && error instanceof $ZodAsyncError ? run(true) : undefined;
    }
  };
  return run(undefined);
}

/** Runs a pipe's first stage on what the sender holds. Undefined if that fails. */
export function runFirstStage(def: PipeDef, value: unknown): MaybePromise<RunResult | undefined> {
  const result = parsed(def.in, reader(def.in)(inputWriter(def.in)(value)));
  return andThen(result, (first) => (first?.issues.length === 0 ? first : undefined));
}

function comparable(_key: string, part: unknown): unknown {
  if (typeof part === "bigint") return String(part);
  return part instanceof Set || part instanceof Map ? [...part] : part;
}

/** A value as it is after a trip through JSON. Undefined if it cannot make one. */
function asJson(value: unknown, replacer?: typeof comparable): unknown {
  try {
    return JSON.parse(JSON.stringify(value, replacer));
  } catch {
    return undefined;
  }
}

/** What a receiver makes of some JSON, as a list of one item, or of none if it refuses it. */
async function outcomeOf(schema: Schema, json: unknown): Promise<unknown[]> {
  const result = await parsed(schema, reader(schema)(asJson(json)));
  return result?.issues.length === 0 ? [asJson(result.value, comparable)] : [];
}

const isComposite = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null;

/** Whether `got` equals `wanted`, apart from the parts in which a second run, `again`, differs. */
function agrees(got: unknown, wanted: unknown, again: unknown): boolean {
  if (!isComposite(wanted)) {
    return got === wanted || (wanted !== again && typeof got === typeof wanted && got !== null);
  }
  if (!isComposite(got) || Array.isArray(got) !== Array.isArray(wanted)) return false;
  return Object.keys({ ...wanted, ...got }).every((key) =>
    agrees(ownValue(got, key), ownValue(wanted, key), ownValue(Object(again), key)),
  );
}

/** The keys that lead to a field. One path serves for all the items of a list. */
type Path = string[];

/** The fields of some JSON, each before those inside it, with their values. */
function* fieldsIn(json: unknown, path: Path = []): Generator<[Path, unknown]> {
  if (Array.isArray(json)) for (const item of json) yield* fieldsIn(item, path);
  if (!isObject(json)) return;
  for (const [key, part] of Object.entries(json)) {
    yield [[...path, key], part];
    yield* fieldsIn(part, [...path, key]);
  }
}

function changedAt(json: unknown, path: Path, change: Translate): unknown {
  if (path.length === 0) return change(json);
  if (Array.isArray(json)) return json.map((item) => changedAt(item, path, change));
  if (!isObject(json)) return json;
  const [first, ...rest] = path;
  return mapValues(json, (part, key) => (key === first ? changedAt(part, rest, change) : part));
}

/** Whether the receiver would get the right result from some JSON. */
type ArrivalTest = (json: unknown) => Promise<boolean>;

/** Each try parses the whole value, so their number has a limit. */
const mostPathsTried = 500;

/**
 * Drops each field that the receiver can do without, and sends `true` for one that it only tests.
 * Undefined if there are too many fields to try.
 */
async function pared(whole: unknown, arrives: ArrivalTest): Promise<unknown> {
  const paths = new Map([...fieldsIn(whole)].map(([path]) => [JSON.stringify(path), path]));
  let json = whole;
  let tried = 0;
  let replaced: Path | undefined;
  for (const path of paths.values()) {
    if (replaced?.every((key, index) => key === path[index])) continue;
    if (++tried > mostPathsTried) return undefined;
    for (const change of [() => undefined, (part: unknown) => part && true]) {
      const smaller = changedAt(json, path, change);
      if (!(await arrives(smaller))) continue;
      [json, replaced] = [smaller, path];
      break;
    }
  }
  return asJson(json);
}

/** Whether the fields of `json` hold no text or number that cannot be read in `result` too. */
function showsNoMoreThan(result: unknown, json: unknown): boolean {
  const shown = JSON.stringify(result);
  return [...fieldsIn(json)]
    .flatMap(([, part]) => [part].flat(Number.POSITIVE_INFINITY))
    .filter((part) => typeof part === "string" || typeof part === "number")
    .every((part) => shown.includes(JSON.stringify(String(part)).slice(1, -1)));
}

/** The JSON for what a first stage has made, and the schema that gets the pipe's result from it. */
export interface WrittenResult {
  json: unknown;
  readBy: Schema;
}

/**
 * The writer for a narrowing pipe, which returns a promise. `trim` drops what the pipe does not
 * name, without running it.
 */
export function narrowingWriter(
  schema: Schema,
  def: PipeDef,
  writeResult: (made: unknown) => Promise<WrittenResult>,
  trim: Translate,
): Translate {
  const withoutChecks = copyWithDef(schema, { checks: [] });
  // `z.any()` names its whole input. A `z.preprocess` names only its result.
  const namesInput = defOf(def.in).type !== "transform";

  /** Makes the test of whether some JSON gives the receiver what `first` does. */
  function arrivalTest(value: unknown, first: RunResult, wanted: unknown[]): ArrivalTest {
    const firstJson = asJson(first.value, comparable);
    return async (json) => {
      const got = await outcomeOf(withoutChecks, json);
      if (got.length === 0 || agrees(got, wanted, wanted)) return got.length > 0;

      // The first stage may add the time, or a random id.
      const again = await runFirstStage(def, value);
      if (!again || agrees(asJson(again.value, comparable), firstJson, firstJson)) return false;
      const other = await writeResult(again.value);
      return agrees(got, wanted, await outcomeOf(other.readBy, other.json));
    };
  }

  /** A value that is at fault is for the check to report. */
  async function writeInvalid(value: unknown): Promise<unknown> {
    const trimmed = await trim(value);
    if ((await outcomeOf(withoutChecks, trimmed)).length > 0) throw new Refused();
    return trimmed;
  }

  async function write(value: unknown): Promise<unknown> {
    const first = await runFirstStage(def, value);
    // The function of a `z.preprocess` may count on the defaults that trimming fills in.
    if (!first) return namesInput ? writeInvalid(value) : trim(value);
    const { json: result, readBy } = await writeResult(first.value);
    const wanted = await outcomeOf(readBy, result);
    if (wanted.length === 0) return writeInvalid(value);
    // Most values pass through as they are, and need no trial.
    if (result === value && first.value === value && !isComposite(value)) return value;

    const arrives = arrivalTest(value, first, wanted);
    if (await arrives(result)) return result;
    const asText = typeof value === "string" && isComposite(result) && JSON.stringify(result);
    if (asText && (await arrives(asText))) return asText;

    const whole = asJson((namesInput ? inputWriter : writer)(schema)(value));
    const least = (await arrives(whole)) ? await pared(whole, arrives) : undefined;
    if (least !== undefined && (namesInput || showsNoMoreThan(result, least))) return least;

    const trimmed = await trim(value);
    if (await arrives(trimmed)) return trimmed;
    throw new Unsendable();
  }

  // What stands in for an absent value is decided around the pipe, at the receiver.
  return (value) => (value === undefined ? value : write(value));
}
