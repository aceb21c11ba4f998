import type { z } from "zod";
import { BothyError } from "../../schema/error.ts";
import { containing, layersOf, type Schema, unwrap } from "../../schema/structure.ts";
import { defOf } from "../../schema/zod-internals.ts";
import type { Kind } from "../engines/engine.ts";
import { decodeJson, encodeJson } from "./json.ts";

export type OnDelete = "restrict" | "cascade" | "set null";

export interface Reference {
  /** A function, because the other document may be declared later. */
  table(): string;
  onDelete: OnDelete;
}

/** One field of a document, and so one column. */
export interface Field {
  name: string;
  schema: z.ZodType;
  kind: Kind;
  /** Whether the column is NOT NULL. */
  required: boolean;
  /** What NULL reads as. With undefined, the key is left out. */
  absent: null | undefined;
  secret: boolean;
  ref: Reference | undefined;
  /** Gives the schema's default, where it has one. */
  initial: (() => unknown) | undefined;
  /** To a parameter that both engines take. */
  encode(value: unknown): unknown;
  /** From what either engine gives, in a row or in the log. Never called with NULL. */
  decode(stored: unknown): unknown;
}

const same = (value: unknown): unknown => value;
const fitsInt64 = (value: bigint): boolean => BigInt.asIntN(64, value) === value;

const codecs: Record<Kind, Pick<Field, "encode" | "decode">> = {
  text: { encode: same, decode: same },
  int: { encode: same, decode: Number },
  float: { encode: same, decode: Number },
  boolean: { encode: Number, decode: Boolean },
  date: { encode: Number, decode: (stored) => new Date(Number(stored)) },
  bigint: {
    encode: (value: bigint) => (fitsInt64(BigInt(value)) ? BigInt(value) : String(value)),
    decode: (stored: string) => BigInt(stored),
  },
  set: {
    encode: (value: Set<unknown>) => encodeJson([...value]),
    decode: (stored: string) => new Set(decodeJson(stored) as unknown[]),
  },
  json: { encode: encodeJson, decode: (stored: string) => decodeJson(stored) },
};

const kindsByType: Record<string, Kind> = {
  string: "text",
  template_literal: "text",
  number: "float",
  boolean: "boolean",
  date: "date",
  bigint: "bigint",
  set: "set",
};

const only = (kinds: Kind[]): Kind => (new Set(kinds).size === 1 && kinds[0]) || "json";

function kindOf(outer: Schema): Kind {
  const schema = unwrap(outer);
  const def = defOf(schema);
  if (def.type === "enum" || def.type === "literal") {
    const values = [...(schema._zod.values ?? [])].filter(
      (value) => value !== null && value !== undefined,
    );
    return only(values.map((value) => kindsByType[typeof value] ?? "json"));
  }
  if (def.type === "union") {
    return only(
      def.options
        .filter((option) => !["null", "undefined"].includes(defOf(option).type))
        .map(kindOf),
    );
  }
  const rules = [def, ...(def.checks ?? []).map((rule) => rule._zod.def)];
  if (
    def.type === "number" &&
    rules.some((rule) => "format" in rule && /int/.test(String(rule.format)))
  )
    return "int";
  return kindsByType[def.type] ?? "json";
}

const unstorable = [
  ...["function", "symbol", "promise", "file", "custom", "success"].map((type) => ({
    within: containing((def) => def.type === type),
    problem: `z.${type}() cannot be stored. Use text, numbers, booleans, dates, or lists and objects of them.`,
  })),
  {
    within: containing((def) => def.type === "transform" || "reverseTransform" in def),
    problem:
      "a transform cannot be stored, as it would run again at each update. Transform the value before the write.",
  },
];

export const docError = (name: string, problem: string): BothyError =>
  new BothyError("E_DOC_INVALID", `doc(${JSON.stringify(name)}): ${problem}`);

export function describeField(docName: string, name: string, schema: z.ZodType): Field {
  const refuse = (problem: string): BothyError =>
    docError(docName, `field ${JSON.stringify(name)}: ${problem}`);
  if (!schema?._zod) throw refuse("expected a Zod schema, such as z.string().");
  const { type } = defOf(unwrap(schema));
  if (["void", "undefined", "never", "null", "nan"].includes(type))
    throw refuse(`z.${type}() holds nothing to store.`);
  const reason = unstorable.find(({ within }) => within(schema));
  if (reason) throw refuse(reason.problem);

  const layers = layersOf(schema) as z.ZodType[];
  const nullable = schema.safeParse(null).data === null;
  const omitted = schema._zod.optin ? schema.safeParse(undefined) : undefined;
  const hasDefault = omitted?.data !== undefined;
  const required = !nullable && (hasDefault || !omitted?.success);
  const ref = layers.map((layer) => (layer.def as { ref?: Reference }).ref).find(Boolean);
  if (ref?.onDelete === "set null" && required)
    throw refuse('a ref with "set null" must be .optional().');
  const kind = kindOf(schema);
  const { encode, decode } = codecs[kind];
  return {
    name,
    schema,
    kind,
    required,
    absent: nullable || required ? null : undefined,
    secret: layers.some((layer) => layer.meta?.()?.secret === true),
    ref,
    initial: hasDefault ? () => schema.parse(undefined) : undefined,
    encode: (value) => (value === undefined || value === null ? null : encode(value)),
    decode,
  };
}

/** Whether both engines keep this text as it is. */
export const isStorableText = (text: string): boolean =>
  !text.includes("\0") && text.isWellFormed();
