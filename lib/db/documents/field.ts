import type { z } from "zod";
import { hasPrivateAttachment, hasPublicAttachment } from "../../schema/attachment.ts";
import { BothyError } from "../../schema/error.ts";
import { isSecret } from "../../schema/secret.ts";
import { containing, layersOf, unwrap } from "../../schema/structure.ts";
import { defOf, isOptionalInInput, isZodSchema, noteOf } from "../../schema/zod-internals.ts";
import type { Kind } from "../engines/engine.ts";
import { quoteText } from "../engines/sql-text.ts";
import { codecs, kindOf } from "./field-kinds.ts";
import { markedPublic } from "./public-files.ts";

export type OnDelete = "restrict" | "cascade" | "set null";

/** Where a `ref` field points. */
export interface Reference {
  /** The other document's name. It is a function because that document may be declared later. */
  table(): string;
  onDelete: OnDelete;
}

/** The name under which `ref()` leaves its {@link Reference} on a Zod schema. */
export const referenceNote = "ref";

/** One field of a document, and so one column. */
export interface Field {
  name: string;
  schema: z.ZodType;
  kind: Kind;
  /** Whether the column is NOT NULL. */
  required: boolean;
  /** What NULL reads as. With undefined, the key is left out of the document. */
  absent: null | undefined;
  /** Whether a write must fill in null where it gives no value, since the schema will not. */
  nullWhenOmitted: boolean;
  /** Whether its values are masked in errors and on the dashboard. */
  secret: boolean;
  ref: Reference | undefined;
  /** Returns the schema's default, where it has one. */
  initial: (() => unknown) | undefined;
  /** From a value to a parameter that both engines take. Null and undefined become NULL. */
  encode(value: unknown): unknown;
  /** From what either engine returns, in a row or in the log. Never call it with NULL. */
  decode(stored: unknown): unknown;
}

/** The error for a mistake in a `doc()` call. */
export const docError = (docName: string, problem: string): BothyError =>
  new BothyError("E_DOC_INVALID", `doc(${JSON.stringify(docName)}): ${problem}`);

/** Types that cannot be a whole field. */
const emptyTypes = ["void", "undefined", "never", "null", "nan"];

/** What cannot be anywhere in a field, however deep. */
const unstorableParts = [
  ...["function", "symbol", "promise", "file", "custom", "success"].map((type) => ({
    isIn: containing((def) => def.type === type),
    problem:
      `z.${type}() cannot be stored. ` +
      "Use text, numbers, booleans, dates, or lists and objects of them.",
  })),
  {
    // A codec is a pair of transforms.
    isIn: containing((def) => def.type === "transform" || "reverseTransform" in def),
    problem:
      "a transform cannot be stored, as it would run again at each update. " +
      "Transform the value before the write.",
  },
];

function whyUnstorable(schema: z.ZodType): string | undefined {
  if (!isZodSchema(schema)) return "expected a Zod schema, such as z.string().";
  const { type } = defOf(unwrap(schema));
  if (emptyTypes.includes(type)) return `z.${type}() holds nothing to store.`;
  return unstorableParts.find(({ isIn }) => isIn(schema))?.problem;
}

/** Works out how a field is stored, or throws if it cannot be. */
export function describeField(docName: string, name: string, schema: z.ZodType): Field {
  const refusal = (problem: string): BothyError =>
    docError(docName, `field ${JSON.stringify(name)}: ${problem}`);
  const problem = whyUnstorable(schema);
  if (problem) throw refusal(problem);

  // The surest way to learn what a schema does with null and with no value is to try them.
  const nullable = schema.safeParse(null).data === null;
  const whenOmitted = isOptionalInInput(schema) ? schema.safeParse(undefined) : undefined;
  const hasDefault = whenOmitted?.data !== undefined;
  const mayStayAbsent = whenOmitted?.success === true && !hasDefault;
  const required = !nullable && !mayStayAbsent;

  // `.optional()` and the like wrap a schema, and the reference may be on any layer.
  const ref = layersOf(schema)
    .map((layer) => noteOf(layer, referenceNote) as Reference | undefined)
    .find(Boolean);
  if (ref?.onDelete === "set null" && required) {
    throw refusal('a ref with "set null" must be .optional().');
  }

  const hasPublicFiles = hasPublicAttachment(schema);
  if (hasPublicFiles && hasPrivateAttachment(schema)) {
    throw refusal("it mixes public and private attachments. Give each sort a field of its own.");
  }

  const kind = kindOf(schema);
  const { encode, decode } = codecs[kind];
  return {
    name,
    schema,
    kind,
    required,
    absent: nullable || required ? null : undefined,
    nullWhenOmitted: nullable && !whenOmitted?.success,
    secret: isSecret(schema),
    ref,
    initial: hasDefault ? () => schema.parse(undefined) : undefined,
    encode: (value) => (value === undefined || value === null ? null : encode(value)),
    decode: hasPublicFiles ? (stored) => markedPublic(decode(stored)) : decode,
  };
}

/**
 * A field's default as SQL, to fill the rows that already exist. A default that differs at each
 * call, such as a token, has none: every row would get the same value. A date is the exception,
 * since "now" may well be the same for all.
 */
export function defaultSql({ initial, encode, kind }: Field): string | undefined {
  if (!initial) return undefined;
  const value = encode(initial());
  if (value === null) return undefined;
  if (kind !== "date" && value !== encode(initial())) return undefined;

  if (kind === "boolean") return String(value === 1);
  return typeof value === "string" ? quoteText(value) : String(value);
}

/** Whether both engines keep this text as it is. Postgres takes no NUL, and UTF-8 no half pair. */
export const isStorableText = (text: string): boolean =>
  !text.includes("\0") && text.isWellFormed();
