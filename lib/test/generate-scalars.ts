// fast-check arbitraries for the schemas that have no parts: numbers, dates, texts and the like.

import * as fc from "fast-check";
import type * as z from "zod/v4/core";
import type { Schema } from "../schema/structure.ts";
import {
  type CheckDef,
  defOf,
  listedValuesOf,
  rangeOfFormat,
  templatePatternOf,
} from "../schema/zod-internals.ts";
import { lengthsOf, rulesOf } from "./generate-rules.ts";

// Numbers, bigints and dates are all made as a whole number of steps, such as of 0.01 or of 1 ms.

const larger = (a: bigint, b: bigint): bigint => (a > b ? a : b);
const smaller = (a: bigint, b: bigint): bigint => (a < b ? a : b);

/** A bound is clamped to this many steps, because Infinity cannot become a bigint. */
const mostSteps = 1e300;
/** Stands for no bound, being beyond any that was clamped. */
const unboundedSteps = 10n ** 301n;

/** The least and the greatest number of steps that a schema's rules allow. */
function allowedSteps(schema: Schema, step: number | bigint): { low: bigint; high: bigint } {
  function inSteps(bound: number | bigint | Date, round: (steps: number) => number): bigint {
    if (typeof bound === "bigint") return bound / BigInt(step);
    const steps = Number(bound) / Number(step);
    return BigInt(round(Math.max(-mostSteps, Math.min(mostSteps, steps))));
  }

  let low = -unboundedSteps;
  let high = unboundedSteps;
  for (const rule of rulesOf(schema)) {
    if (rule.check === "greater_than") {
      const { inclusive, value } = rule;
      low = larger(low, inclusive ? inSteps(value, Math.ceil) : inSteps(value, Math.floor) + 1n);
    } else if (rule.check === "less_than") {
      const { inclusive, value } = rule;
      high = smaller(high, inclusive ? inSteps(value, Math.floor) : inSteps(value, Math.ceil) - 1n);
    } else if (rule.check === "number_format" || rule.check === "bigint_format") {
      const [least, greatest] = rangeOfFormat(rule.format);
      low = larger(low, inSteps(least, Math.ceil));
      high = smaller(high, inSteps(greatest, Math.floor));
    }
  }
  return { low, high };
}

/**
 * The numbers of steps that a schema allows, within `reach` of the allowed one nearest to `origin`.
 * Returns undefined if it allows none.
 */
function stepCounts(
  schema: Schema,
  step: number | bigint,
  reach: bigint,
  origin = 0n,
): fc.Arbitrary<bigint> | undefined {
  const { low, high } = allowedSteps(schema, step);
  if (low > high) return undefined;

  const centre = smaller(larger(origin, low), high);
  const min = larger(low, centre - reach);
  const max = smaller(high, centre + reach);
  // Counted from the centre, since that is where shrinking should lead.
  return fc.bigInt({ min: min - centre, max: max - centre }).map((offset) => centre + offset);
}

const safeIntegerBits = 53;
/** A number keeps this many decimal digits exactly. Rounding to them makes 3 × 0.1 equal 0.3. */
const exactDigits = 15;

const reachOf = (size: number): bigint => 2n ** BigInt(Math.min(size, safeIntegerBits)) - 1n;
const divisorOf = (schema: Schema) =>
  rulesOf(schema).find((rule) => rule.check === "multiple_of")?.value;

function numbers(schema: Schema, size: number): fc.Arbitrary<number> {
  const multiplesOf = (step: number, reach: bigint) =>
    stepCounts(schema, step, reach)?.map((count) => {
      const number = Number(count) * step;
      return step >= 1 ? number : Number(number.toPrecision(exactDigits));
    });

  const isInteger = rulesOf(schema).some(
    (rule) => rule.check === "number_format" && rule.format.includes("int"),
  );
  const divisor = divisorOf(schema);
  const multiples = multiplesOf(Number(divisor ?? 1), reachOf(size));
  if (isInteger || divisor !== undefined) return multiples ?? fc.constant(0);

  // Hundredths, as in a price; or far finer steps, for a range too narrow to hold a hundredth.
  const fractions =
    multiplesOf(0.01, reachOf(size) * 100n) ?? multiplesOf(1e-12, reachOf(size)) ?? fc.constant(0);
  return multiples ? fc.oneof({ withCrossShrink: true }, multiples, fractions) : fractions;
}

function bigints(schema: Schema, size: number): fc.Arbitrary<bigint> | undefined {
  const step = BigInt(divisorOf(schema) ?? 1);
  return stepCounts(schema, step, 2n ** BigInt(size) - 1n)?.map((count) => count * step);
}

const dayMs = 86_400_000n;
const originMs = BigInt(Date.UTC(2020, 0, 1));
/** Just under 50 years, so that any database can hold the dates. */
const mostDaysFromOrigin = 18_000n;

function dates(schema: Schema, size: number): fc.Arbitrary<Date> {
  const reachMs = smaller(reachOf(size), mostDaysFromOrigin) * dayMs;
  const times = stepCounts(schema, 1, reachMs, originMs) ?? fc.constant(originMs);
  return times.map((time) => new Date(Number(time)));
}

/**
 * Mostly letters, with some of what breaks careless code. No NUL or lone surrogate, which Postgres
 * cannot store.
 */
const characters = fc.oneof(
  { weight: 8, arbitrary: fc.constantFrom(..."abcdefghijklmnopqrstuvwxyz") },
  { weight: 2, arbitrary: fc.constantFrom(..."ABZ019 -_.,'\"<>&%/\\éß語🙂") },
);

/** Words of 1 to `size` + 1 letters. */
const words = (size: number) =>
  fc.stringMatching(new RegExp(`^[a-z]{1,${size + 1}}$`), { size: "max" });

/** For formats with a checksum, or with a grammar that their pattern does not give. */
const samplesByFormat: Record<string, string[]> = {
  credit_card: ["4242424242424242", "5555555555554444"],
  iban: ["GB82WEST12345698765432"],
  duration: ["P1D", "PT30M", "P1Y2M3DT4H"],
  emoji: ["🙂", "🎉"],
  cidrv6: ["2001:db8::/32"],
};

/** Keeps a label of a host name within its 63 characters. */
const largestLabelSize = 60;
/** Up to this size, which is the default of `generate`, a pattern gives its shortest texts. */
const largestSmallSize = 10;

/** A token of the right form, whose signature is made up. */
function fakeJwt(alg: string, subject: string): string {
  return [{ alg, typ: "JWT" }, { sub: subject }, subject]
    .map((part) => btoa(JSON.stringify(part)).replaceAll("=", ""))
    .join(".");
}

function textsMatching(pattern: RegExp, size: number): fc.Arbitrary<string> | undefined {
  try {
    // fast-check takes neither the i nor the y flag.
    const supported = new RegExp(pattern.source, pattern.flags.replace(/[iy]/g, ""));
    return fc.stringMatching(supported, { size: size > largestSmallSize ? "small" : "xsmall" });
  } catch {
    // A pattern with lookahead or the like. Plain text may still match it.
    return undefined;
  }
}

function textsInFormat(
  rule: CheckDef & { check: "string_format" },
  size: number,
): fc.Arbitrary<string> | undefined {
  const samples = samplesByFormat[rule.format];
  if (samples) return fc.constantFrom(...samples);

  switch (rule.format as string) {
    case "email":
      return words(size).map((name) => `${name}@example.com`);
    case "hostname":
      return words(Math.min(size, largestLabelSize)).map((name) => `${name}.example.com`);
    case "url":
      return words(size).map((path) => `https://example.com/${path}`);
    case "uuid": {
      const { version = "v4" } = rule as z.$ZodUUIDDef;
      return fc.uuid({ version: Number(version.slice("v".length)) as 4 });
    }
    case "ipv6":
      return fc.nat(0xffff).map((group) => `2001:db8::${group.toString(16)}`);
    case "base64":
    case "base64url":
      return words(size).map((text) => Buffer.from(text).toString(rule.format as BufferEncoding));
    case "jwt":
      return words(size).map((subject) => fakeJwt((rule as z.$ZodJWTDef).alg ?? "HS256", subject));
    default:
      return rule.pattern && textsMatching(rule.pattern, size);
  }
}

function strings(schema: Schema, size: number): fc.Arbitrary<string> {
  const { minLength, maxLength } = lengthsOf(schema, size);
  const plain = fc.string({ unit: characters, minLength, maxLength, size: "max" });
  const formats = rulesOf(schema).filter((rule) => rule.check === "string_format");
  const formatted = formats
    .map((rule) => textsInFormat(rule, size))
    .filter((texts) => texts !== undefined);

  const [first] = formatted;
  if (!first) return plain;
  if (formats.length === 1 && minLength === 0) return first;

  // Several rules, as on a password, are often met by a piece for each, padded up to the length.
  const joined = fc.tuple(...formatted).map((pieces) => pieces.join(""));
  const padded = joined.map((text) => text.padStart(minLength, text[0] ?? "a"));
  return fc.oneof(...formatted, padded, plain);
}

function files(schema: Schema, size: number): fc.Arbitrary<File> {
  const { minLength, maxLength } = lengthsOf(schema, size);
  const type = rulesOf(schema).find((rule) => rule.check === "mime_type")?.mime[0] ?? "text/plain";
  const options = { type, lastModified: Number(originMs) };
  return fc
    .tuple(words(size), fc.integer({ min: minLength, max: maxLength }))
    .map(([name, bytes]) => new File(["x".repeat(bytes)], name, options));
}

/**
 * Candidates for a schema without parts, most of which pass its rules. Returns undefined if there
 * is no way to make one.
 */
export function scalarCandidates(schema: Schema, size: number): fc.Arbitrary<unknown> | undefined {
  switch (defOf(schema).type) {
    case "string":
      return strings(schema, size);
    case "template_literal": {
      const pattern = templatePatternOf(schema);
      return pattern && fc.stringMatching(pattern, { size: "xsmall" });
    }
    case "number":
      return numbers(schema, size);
    case "bigint":
      return bigints(schema, size);
    case "date":
      return dates(schema, size);
    case "boolean":
      return fc.boolean();
    case "file":
      return files(schema, size);
    case "nan":
      return fc.constant(Number.NaN);
    case "void":
      return fc.constant(undefined);
    case "symbol":
      return words(size).map(Symbol);
    case "any":
    case "unknown":
    case "transform":
      return fc.oneof(fc.nat(size), words(size), fc.boolean(), fc.constant(null));
    default: {
      const values = listedValuesOf(schema);
      return values?.size ? fc.constantFrom(...values) : undefined;
    }
  }
}
