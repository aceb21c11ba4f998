import * as fc from "fast-check";
import * as z from "zod/v4/core";
import type { Schema } from "../schema/structure.ts";
import { defOf } from "../schema/zod-internals.ts";

type Rule = z.$ZodChecks["_zod"]["def"];

/** A schema's rules. A format such as `z.email()` is a rule itself. */
export function rulesOf(schema: Schema): Rule[] {
  const def = defOf(schema);
  return [
    ...("check" in def ? [def] : []),
    ...(def.checks ?? []).map((rule) => rule._zod.def),
  ] as Rule[];
}

/** The lengths that a schema allows, up to `size` beyond the least. */
export function lengthsOf(schema: Schema, size: number): { minLength: number; maxLength: number } {
  let [least, most] = [0, Number.POSITIVE_INFINITY];
  for (const rule of rulesOf(schema)) {
    const exact =
      rule.check === "length_equals"
        ? rule.length
        : rule.check === "size_equals"
          ? rule.size
          : undefined;
    least = Math.max(least, exact ?? ("minimum" in rule ? rule.minimum : 0));
    most = Math.min(most, exact ?? ("maximum" in rule ? rule.maximum : most));
  }
  return { minLength: least, maxLength: Math.max(least, Math.min(most, least + size)) };
}

const larger = (a: bigint, b: bigint): bigint => (a > b ? a : b);
const smaller = (a: bigint, b: bigint): bigint => (a < b ? a : b);

/** Whole numbers of `step`s that the schema allows, within `reach` of the allowed one nearest to `origin`. */
function steps(
  schema: Schema,
  step: number | bigint,
  reach: bigint,
  origin = 0n,
): fc.Arbitrary<bigint> | undefined {
  const inSteps = (bound: z.util.Numeric, round: (n: number) => number): bigint =>
    typeof bound === "bigint"
      ? bound / BigInt(step)
      : BigInt(round(Math.max(-1e300, Math.min(1e300, +bound / Number(step)))));
  let [low, high] = [-(10n ** 301n), 10n ** 301n];
  for (const rule of rulesOf(schema)) {
    if (rule.check === "greater_than") {
      low = larger(
        low,
        rule.inclusive ? inSteps(rule.value, Math.ceil) : inSteps(rule.value, Math.floor) + 1n,
      );
    } else if (rule.check === "less_than") {
      high = smaller(
        high,
        rule.inclusive ? inSteps(rule.value, Math.floor) : inSteps(rule.value, Math.ceil) - 1n,
      );
    } else if (rule.check === "number_format" || rule.check === "bigint_format") {
      const [least, most] = { ...z.util.NUMBER_FORMAT_RANGES, ...z.util.BIGINT_FORMAT_RANGES }[
        rule.format
      ];
      [low, high] = [
        larger(low, inSteps(least, Math.ceil)),
        smaller(high, inSteps(most, Math.floor)),
      ];
    }
  }
  if (low > high) return undefined;
  const centre = smaller(larger(origin, low), high);
  const [min, max] = [larger(low, centre - reach), smaller(high, centre + reach)];
  // Counted from the centre, since that is where shrinking should lead.
  return fc.bigInt({ min: min - centre, max: max - centre }).map((offset) => centre + offset);
}

const reachOf = (size: number): bigint => 2n ** BigInt(Math.min(size, 53)) - 1n;
const divisorOf = (schema: Schema) =>
  rulesOf(schema).find((rule) => rule.check === "multiple_of")?.value;

function numbers(schema: Schema, size: number): fc.Arbitrary<number> {
  const whole = rulesOf(schema).some(
    (rule) => rule.check === "number_format" && rule.format.includes("int"),
  );
  const divisor = divisorOf(schema);
  const inStepsOf = (step: number, reach: bigint) =>
    steps(schema, step, reach)?.map((count) =>
      step >= 1 ? Number(count) * step : Number((Number(count) * step).toPrecision(15)),
    );
  const plain = inStepsOf(Number(divisor ?? 1), reachOf(size));
  if (whole || divisor !== undefined) return plain ?? fc.constant(0);
  const fraction =
    inStepsOf(0.01, reachOf(size) * 100n) ?? inStepsOf(1e-12, reachOf(size)) ?? fc.constant(0);
  return plain ? fc.oneof({ withCrossShrink: true }, plain, fraction) : fraction;
}

const dayMs = 86_400_000n;
const originMs = BigInt(Date.UTC(2020, 0, 1));

/** Never more than 50 years off, so that any database can hold them. */
function dates(schema: Schema, size: number): fc.Arbitrary<Date> {
  const times =
    steps(schema, 1, smaller(reachOf(size), 18_000n) * dayMs, originMs) ?? fc.constant(originMs);
  return times.map((time) => new Date(Number(time)));
}

/** Mostly letters, with some of what breaks careless code. No NUL or lone surrogate, which Postgres cannot store. */
const character = fc.oneof(
  { weight: 8, arbitrary: fc.constantFrom(..."abcdefghijklmnopqrstuvwxyz") },
  { weight: 2, arbitrary: fc.constantFrom(..."ABZ019 -_.,'\"<>&%/\\éß語🙂") },
);

const word = (size: number) =>
  fc.stringMatching(new RegExp(`^[a-z]{1,${size + 1}}$`), { size: "max" });

/** Formats with a checksum or a grammar that no pattern of theirs gives. */
const samples: Record<string, string[]> = {
  credit_card: ["4242424242424242", "5555555555554444"],
  iban: ["GB82WEST12345698765432"],
  duration: ["P1D", "PT30M", "P1Y2M3DT4H"],
  emoji: ["🙂", "🎉"],
  cidrv6: ["2001:db8::/32"],
};

function formatted(
  rule: Rule & { check: "string_format" },
  size: number,
): fc.Arbitrary<string> | undefined {
  const known = samples[rule.format];
  if (known) return fc.constantFrom(...known);
  switch (rule.format as string) {
    case "email":
      return word(size).map((name) => `${name}@example.com`);
    case "hostname":
      return word(Math.min(size, 60)).map((name) => `${name}.example.com`);
    case "url":
      return word(size).map((path) => `https://example.com/${path}`);
    case "uuid":
      return fc.uuid({ version: Number((rule as z.$ZodUUIDDef).version?.[1] ?? 4) as 4 });
    case "ipv6":
      return fc.nat(0xffff).map((n) => `2001:db8::${n.toString(16)}`);
    case "base64":
    case "base64url":
      return word(size).map((text) => Buffer.from(text).toString(rule.format as BufferEncoding));
    case "jwt": {
      const parts = (sub: string) => [
        { alg: (rule as z.$ZodJWTDef).alg ?? "HS256", typ: "JWT" },
        { sub },
        sub,
      ];
      return word(size).map((sub) =>
        parts(sub)
          .map((part) => btoa(JSON.stringify(part)).replaceAll("=", ""))
          .join("."),
      );
    }
  }
  try {
    return (
      rule.pattern &&
      fc.stringMatching(new RegExp(rule.pattern.source, rule.pattern.flags.replace(/[iy]/g, "")), {
        size: size > 10 ? "small" : "xsmall",
      })
    );
  } catch {
    return undefined; // A pattern with lookahead or the like. Plain text may still match it.
  }
}

function strings(schema: Schema, size: number): fc.Arbitrary<string> {
  const formats = rulesOf(schema).filter((rule) => rule.check === "string_format");
  const shaped = formats.flatMap((rule) => formatted(rule, size) ?? []);
  const text = fc.string({ unit: character, ...lengthsOf(schema, size), size: "max" });
  if (shaped.length === 0) return text;
  const { minLength } = lengthsOf(schema, size);
  if (shaped.length === 1 && minLength === 0 && formats.length === 1) return shaped[0] ?? text;
  // Several rules, as on a password, are often met by a piece for each, or by a piece repeated up to the length.
  const joined = fc.tuple(...shaped).map((pieces) => pieces.join(""));
  return fc.oneof(
    ...shaped,
    joined.map((piece) => piece.padStart(minLength, piece[0] ?? "a")),
    text,
  );
}

function files(schema: Schema, size: number): fc.Arbitrary<File> {
  const { minLength, maxLength } = lengthsOf(schema, size);
  const type = rulesOf(schema).find((rule) => rule.check === "mime_type")?.mime[0] ?? "text/plain";
  return fc
    .tuple(word(size), fc.integer({ min: minLength, max: maxLength }))
    .map(
      ([name, bytes]) =>
        new File(["x".repeat(bytes)], name, { type, lastModified: Number(originMs) }),
    );
}

/** Candidates for a schema without parts, most of which pass its rules; undefined if there is no way to make one. */
export function scalars(schema: Schema, size: number): fc.Arbitrary<unknown> | undefined {
  switch (defOf(schema).type) {
    case "string":
      return strings(schema, size);
    case "template_literal":
      return schema._zod.pattern && fc.stringMatching(schema._zod.pattern, { size: "xsmall" });
    case "number":
      return numbers(schema, size);
    case "bigint": {
      const step = BigInt(divisorOf(schema) ?? 1);
      return steps(schema, step, 2n ** BigInt(size) - 1n)?.map((count) => count * step);
    }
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
      return word(size).map(Symbol);
    case "any":
    case "unknown":
    case "transform":
      return fc.oneof(fc.nat(size), word(size), fc.boolean(), fc.constant(null));
    default:
      return schema._zod.values?.size ? fc.constantFrom(...schema._zod.values) : undefined;
  }
}
