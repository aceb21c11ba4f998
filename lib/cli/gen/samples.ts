import { readFileSync, statSync } from "node:fs";
import { BothyError } from "../../schema/error.ts";
import { isObject } from "../../schema/structure.ts";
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

const parse = (text: string): unknown => JSON.parse(text, keepKind);

function parseAll(file: string, text: string): unknown {
  const refuse = (where: string, error: unknown): BothyError =>
    sampleError(
      `${where} is not valid JSON: ${error instanceof RangeError ? "it is nested too deeply" : (error as Error).message}.`,
    );
  try {
    return parse(text);
  } catch (error) {
    if (!/^\s*\{.*\}\s*\{/.test(text)) throw refuse(file, error);
  }
  return text.split(/\r\n?|\n/).flatMap((line, index) => {
    try {
      return line.trim() ? [parse(line)] : [];
    } catch (error) {
      throw refuse(`Line ${index + 1} of ${file}`, error);
    }
  });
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
