// Reads the records for `./task gen doc NAME --from FILE`. infer.ts guesses their fields.
import { readFileSync, statSync } from "node:fs";
import { BothyError } from "../../schema/error.ts";
import { isObject } from "../../schema/objects.ts";
import { encodingOf } from "../../system/env-file.ts";
import { findJsonFault } from "./json-fault.ts";

/** A record of the file. Some of its numbers are replaced: see {@link reviveNumber}. */
export type Sample = Record<string, unknown>;

/** Stands for a number written with a point or an exponent, so that `1.0` is not an integer. */
export const fraction = Symbol("fraction");

const maxFileMiB = 16;
const bytesPerMiB = 2 ** 20;
/** How much of the text after a syntax error its message quotes. */
const excerptLength = 20;

const lineEnd = /\r\n?|\n/;
/** A first line that holds a whole object, followed by the start of another. */
const jsonLinesStart = /^\s*\{.*\}[ \t]*[\r\n]\s*\{/;

export const sampleError = (problem: string): BothyError => new BothyError("E_GEN_SAMPLE", problem);

function readText(file: string): string {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats || stats.isDirectory()) throw sampleError(`There is no file ${file}.`);
  if (stats.size > maxFileMiB * bytesPerMiB) {
    throw sampleError(`${file} is over ${maxFileMiB} MiB. A part of it will do.`);
  }

  // Bytes of another encoding do no harm in a value, of which only the type counts. In a key they
  // are refused later.
  const bytes = readFileSync(file);
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

/** Keeps what JSON.parse would lose: whether a number had a point, and whether it is too large. */
function reviveNumber(_key: string, value: unknown, context?: { source?: string }): unknown {
  if (typeof value !== "number") return value;
  if (/[.e]/i.test(context?.source ?? "")) return fraction;
  return Number.isSafeInteger(value) ? value : BigInt(context?.source ?? 0);
}

/** `firstLine` is the number of the line of `file` on which `text` starts. */
function parseJson(file: string, text: string, firstLine: number): unknown {
  try {
    return JSON.parse(text, reviveNumber);
  } catch (error) {
    if (error instanceof RangeError) throw sampleError(`${file} is nested too deeply.`);

    const offset = findJsonFault(text);
    const line = firstLine + text.slice(0, offset).split(lineEnd).length - 1;
    const [excerpt] = text.slice(offset, offset + excerptLength).split(lineEnd);
    const found = offset < text.length ? JSON.stringify(excerpt) : "end";
    const rule = "JSON has only double quotes, and no comments, NaN or trailing commas.";
    throw sampleError(`${file}:${line}: unexpected ${found}. ${rule}`);
  }
}

/** Parses one JSON value, or JSON Lines as a list. */
function parseFile(file: string): unknown {
  const text = readText(file);
  if (!text.trim()) return [];
  if (!jsonLinesStart.test(text)) return parseJson(file, text, 1);

  const values: unknown[] = [];
  for (const [index, line] of text.split(lineEnd).entries()) {
    if (line.trim()) values.push(parseJson(file, line, index + 1));
  }
  return values;
}

function recordsIn(json: unknown): unknown[] {
  if (Array.isArray(json)) return json;

  // A wrapper, such as { "data": [{ … }] }.
  const [first, ...others] = isObject(json) ? Object.values(json) : [];
  if (others.length === 0 && Array.isArray(first) && first.every(isObject)) return first;
  return [json];
}

/**
 * Returns the records in a file, which may hold a list of objects, one object, an object on each
 * line, or a list under an object's only key.
 */
export function readSamples(file: string): Sample[] {
  const records = recordsIn(parseFile(file));
  const expected = 'Give a list of objects, such as [{ "title": "Hello" }].';

  const strayIndex = records.findIndex((record) => !isObject(record));
  if (strayIndex >= 0) {
    throw sampleError(`Record ${strayIndex + 1} of ${file} is not an object. ${expected}`);
  }

  const samples = records as Sample[];
  if (samples.every((sample) => Object.keys(sample).length === 0)) {
    throw sampleError(`${file} has no fields. ${expected}`);
  }
  return samples;
}
