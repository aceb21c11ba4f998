import { readFileSync, statSync } from "node:fs";
import { BothyError } from "../../schema/error.ts";
import { isObject } from "../../schema/objects.ts";
import { encodingOf } from "../../system/env-file.ts";

export type Sample = Record<string, unknown>;

/** A number that was written with a point or an exponent, so that `1.0` is not taken for an integer. */
export const fraction = Symbol("fraction");

const mostBytes = 16 * 2 ** 20;

export const sampleError = (problem: string): BothyError => new BothyError("E_GEN_SAMPLE", problem);

function readText(file: string): string {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats || stats.isDirectory()) throw sampleError(`There is no file ${file}.`);
  if (stats.size > mostBytes) throw sampleError(`${file} is over 16 MiB. A part of it will do.`);
  const bytes = readFileSync(file);
  // Bytes of another encoding do no harm in a value, of which only the type counts. In a key they are refused.
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

function keepKind(_key: string, value: unknown, context?: { source?: string }): unknown {
  if (typeof value !== "number") return value;
  if (/[.e]/i.test(context?.source ?? "")) return fraction;
  return Number.isSafeInteger(value) ? value : BigInt(context?.source ?? 0);
}

/** Whether JSON goes wrong before its end. One that is only cut short does not. */
function breaksWithin(text: string): boolean {
  try {
    JSON.parse(text);
    return false;
  } catch (error) {
    const { message } = error as Error;
    return (
      !message.startsWith("Unexpected end") && !message.includes(` at position ${text.length} `)
    );
  }
}

/** V8 leaves the place out of its commonest message, so it is found by halving. */
function faultIn(text: string): number {
  let [good, bad] = [0, text.length + 1];
  while (bad - good > 1) {
    const middle = (good + bad) >> 1;
    if (breaksWithin(text.slice(0, middle))) bad = middle;
    else good = middle;
  }
  return good;
}

const lineEnd = /\r\n?|\n/;

function parse(file: string, text: string, firstLine: number): unknown {
  try {
    return JSON.parse(text, keepKind);
  } catch (error) {
    if (error instanceof RangeError) throw sampleError(`${file} is nested too deeply.`);
    const at = faultIn(text);
    const line = firstLine + text.slice(0, at).split(lineEnd).length - 1;
    const found =
      at < text.length ? JSON.stringify(text.slice(at, at + 20).split(lineEnd)[0]) : "end";
    const rule = "JSON has only double quotes, and no comments, NaN or trailing commas.";
    throw sampleError(`${file}:${line}: unexpected ${found}. ${rule}`);
  }
}

function parseAll(file: string, text: string): unknown {
  const isJsonLines = /^\s*\{.*\}[ \t]*[\r\n]\s*\{/.test(text);
  if (!isJsonLines) return parse(file, text, 1);
  return text
    .split(lineEnd)
    .flatMap((line, index) => (line.trim() ? [parse(file, line, index + 1)] : []));
}

/** The records in a file: a list of objects, one object, an object a line, or a list under an object's only key. */
export function readSamples(file: string): Sample[] {
  const text = readText(file);
  const json = text.trim() ? parseAll(file, text) : [];
  const [only, ...others] = isObject(json) ? Object.values(json) : [];
  const isWrapper = others.length === 0 && Array.isArray(only) && only.every(isObject);
  const records: unknown[] = isWrapper ? only : Array.isArray(json) ? json : [json];
  const stray = records.findIndex((record) => !isObject(record));
  const expected = 'Give a list of objects, such as [{ "title": "Hello" }].';
  if (stray >= 0) throw sampleError(`Record ${stray + 1} of ${file} is not an object. ${expected}`);
  const samples = records as Sample[];
  if (samples.every((sample) => Object.keys(sample).length === 0))
    throw sampleError(`${file} has no fields. ${expected}`);
  return samples;
}
