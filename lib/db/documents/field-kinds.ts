import { type Schema, unwrap } from "../../schema/structure.ts";
import { checksOf, type Def, defOf, listedValuesOf } from "../../schema/zod-internals.ts";
import type { Kind } from "../engines/engine.ts";
import { fitsInt64 } from "../engines/statement.ts";
import { decodeJson, encodeJson } from "./json.ts";

// Which kind of column a Zod schema gets, and how values get into it and out of it.
//
// A new type of field starts here: add it to `Kind` (engines/engine.ts), choose it in `kindOf`, and
// give it a codec. The compiler then points at each other `Record<Kind, …>`. The log holds rows as
// JSON, so a codec must encode to text or a number. field.ts lists the schemas that are refused.

/** Neither function is called with null or undefined. */
export interface Codec {
  /** From a field's value to a parameter that both engines take. */
  encode(value: unknown): unknown;
  /** From what either engine returns, in a row or in the log's JSON, to a field's value. */
  decode(stored: unknown): unknown;
}

const unchanged = (value: unknown): unknown => value;

export const codecs: Record<Kind, Codec> = {
  text: { encode: unchanged, decode: unchanged },
  int: { encode: unchanged, decode: Number },
  // Adding 0 turns -0 into 0. Plain SQL can leave a -0 on Postgres, and never does on SQLite.
  float: { encode: unchanged, decode: (stored) => Number(stored) + 0 },
  // As 1 or 0, which Postgres also takes for a boolean.
  boolean: { encode: Number, decode: Boolean },
  // As milliseconds since 1970.
  date: { encode: Number, decode: (stored) => new Date(Number(stored)) },
  bigint: {
    // SQLite has no integer past 64 bits, so a larger one goes as its digits.
    encode: (value: bigint) => (fitsInt64(BigInt(value)) ? BigInt(value) : String(value)),
    decode: (stored: string) => BigInt(stored),
  },
  set: {
    encode: (value: Set<unknown>) => encodeJson([...value]),
    decode: (stored: string) => new Set(decodeJson(stored) as unknown[]),
  },
  json: { encode: encodeJson, decode: (stored: string) => decodeJson(stored) },
};

interface KindTraits {
  /** Whether a value may be an integer past 2^53, which must be read in a slower, exact way. */
  wide: boolean;
  /** The type of the amount that `op.add` takes, if it works on this kind. */
  amountType?: "number" | "bigint";
  /** Whether a value may be a set or an array, as `op.union` and `op.difference` need. */
  mayHoldItems?: boolean;
}

export const kindTraits: Record<Kind, KindTraits> = {
  text: { wide: false },
  int: { wide: false, amountType: "number" },
  float: { wide: false, amountType: "number" },
  boolean: { wide: false },
  date: { wide: false },
  bigint: { wide: true, amountType: "bigint" },
  set: { wide: false, mayHoldItems: true },
  json: { wide: false, mayHoldItems: true },
};

/** By Zod's name for a type, which for a plain value is also its `typeof`. */
const kindsByType: Record<string, Kind> = {
  string: "text",
  template_literal: "text",
  number: "float",
  boolean: "boolean",
  date: "date",
  bigint: "bigint",
  set: "set",
};

const kindOfType = (type: string): Kind => kindsByType[type] ?? "json";

/** The kind that all of these have. A mixture can only be stored as JSON. */
function commonKind([first = "json", ...others]: Kind[]): Kind {
  return others.every((kind) => kind === first) ? first : "json";
}

/** `z.int()` has its format on itself, and `z.number().int()` on a check. */
const hasIntegerFormat = (def: Def): boolean =>
  [def, ...checksOf(def)].some((rule) => "format" in rule && String(rule.format).includes("int"));

/** Null and undefined do not count, since any column can be NULL. */
export function kindOf(fieldSchema: Schema): Kind {
  const schema = unwrap(fieldSchema);
  const def = defOf(schema);
  if (def.type === "enum" || def.type === "literal") {
    const values = [...(listedValuesOf(schema) ?? [])].filter(
      (value) => value !== null && value !== undefined,
    );
    return commonKind(values.map((value) => kindOfType(typeof value)));
  }
  if (def.type === "union") {
    const options = def.options.filter(
      (option) => !["null", "undefined"].includes(defOf(option).type),
    );
    return commonKind(options.map(kindOf));
  }
  if (def.type === "number" && hasIntegerFormat(def)) return "int";
  return kindOfType(def.type);
}
