// The schema of a field that names a stored file. The bytes are in ../storage/, and ../db/files/
// keeps the two in step.

import { z } from "zod";
import { attachmentNote as note } from "./attachment-note.ts";
import type { ClientRunOptions } from "./check-value.ts";
import { BothyError } from "./error.ts";
import { usualTypeName } from "./media-type-names.ts";
import { isObject } from "./objects.ts";
import { containing, type Schema } from "./structure.ts";
import { didYouMean } from "./suggest.ts";
import { copyWithParse, noteOf, type Run } from "./zod-internals.ts";

/** A stored file, as a document holds it. */
export interface Attachment {
  id: string;
  /** The name that it was uploaded under. It is the user's text. */
  name: string;
  /** The media type that its bytes bear out, or `application/octet-stream`. */
  type: string;
  /** In bytes. */
  size: number;
}

export interface AttachmentOptions {
  /** The largest file that is accepted. By default, 10,000,000. */
  maxBytes?: number;
  /** The media types that are accepted, such as `application/pdf` or `image/*`. By default, all. */
  types?: readonly string[];
  /** With true, `fileUrl` gives addresses that never expire. By default, false. */
  public?: boolean;
}

/** The options of one `attachment()`, with their defaults. */
export interface AttachmentRules {
  maxBytes: number;
  types: readonly string[] | undefined;
  isPublic: boolean;
}

const defaultMaxBytes = 10_000_000;
const optionNames = ["maxBytes", "types", "public"];
const typePattern = /^[a-z]+\/(\*|[a-z0-9][\w.+-]*)$/;

const nullMessage =
  "Expected a file, not null. A form gives null for a file that was removed: " +
  "make this field .nullish() to take that.";

/** An id has a form of its own, so that it can be found in any stored text. */
export const fileIdPrefix = "file_";
export const fileIdPattern = /^file_[0-9a-f]{32}$/;
export const longestFileName = 255;

function checkedRules(options: AttachmentOptions): AttachmentRules {
  const refusal = (problem: string): BothyError =>
    new BothyError("E_DOC_INVALID", `attachment: ${problem}`);
  const unknown = Object.keys(options).find((key) => !optionNames.includes(key));
  if (unknown) throw refusal(`"${unknown}" is not an option.${didYouMean(unknown, optionNames)}`);

  const { maxBytes = defaultMaxBytes, types, public: isPublic = false } = options;
  if (!Number.isSafeInteger(maxBytes) || maxBytes < 1) {
    throw refusal(`maxBytes must be a whole number above 0, not ${String(maxBytes)}.`);
  }
  const isList = Array.isArray(types) && types.length > 0;
  const lowerCaseTypes = isList ? types.map((type) => String(type).toLowerCase()) : undefined;
  if (types !== undefined && !lowerCaseTypes?.every((type) => typePattern.test(type))) {
    const example = '["application/pdf", "image/*"]';
    throw refusal(`types must list media types, as in ${example}, not ${JSON.stringify(types)}.`);
  }
  if (typeof isPublic !== "boolean") throw refusal("public must be true or false.");
  return { maxBytes, types: lowerCaseTypes?.map(usualTypeName), isPublic };
}

/** What a file's extension can make of text that was sent as `text/plain`. */
export const refinedTextTypes: readonly string[] = [
  ...["text/csv", "text/markdown", "text/tab-separated-values"],
  ...["application/json", "application/x-ndjson", "application/yaml"],
];

/** SVG is a program as much as a picture, so `image/*` leaves it out. It can be listed by name. */
export function acceptsType({ types }: AttachmentRules, type: string): boolean {
  if (!types || types.includes(type)) return true;
  // A name such as notes.md makes plain text more exact, and it is plain text still.
  const takesText = types.includes("text/plain") || types.includes("text/*");
  if (takesText && refinedTextTypes.includes(type)) return true;
  return type !== "image/svg+xml" && types.includes(type.replace(/\/.*/, "/*"));
}

/** Adds the issues that `z.file()` would, so that both have the same messages. */
function checkFile(rules: AttachmentRules, file: Attachment, ctx: z.RefinementCtx): void {
  if (file.size > rules.maxBytes) {
    ctx.addIssue({ code: "too_big", origin: "file", maximum: rules.maxBytes, inclusive: true });
  } else if (!acceptsType(rules, file.type)) {
    ctx.addIssue({ code: "invalid_value", origin: "file", values: [...(rules.types ?? [])] });
  }
}

/**
 * In a client's input, a value counts only if the server vouches for it. The test is part of the
 * parser, so that it holds at any depth, and whatever transforms come before or after.
 */
const withVouching =
  (parse: Run): Run =>
  (soFar, options: ClientRunOptions) => {
    const issue = options.judgeFile?.(soFar.value);
    if (!issue) return parse(soFar, options);
    soFar.issues.push({ ...issue, input: soFar.value } as z.core.$ZodRawIssue);
    return soFar;
  };

/**
 * A field that holds a stored file. In a form it takes an upload, which is streamed to storage.
 *
 * @example
 * doc("post", { cover: attachment({ maxBytes: 5_000_000, types: ["image/*"] }).optional() });
 */
export function attachment(options: AttachmentOptions = {}): z.ZodType<Attachment, Attachment> {
  const rules = checkedRules(options);
  const schema = z
    .object(
      {
        id: z.string().regex(fileIdPattern),
        name: z.string().min(1).max(longestFileName),
        type: z.string(),
        size: z.int().min(0),
      },
      { error: ({ input }) => (input === null ? nullMessage : undefined) },
    )
    .superRefine((file, ctx) => checkFile(rules, file, ctx));
  return copyWithParse(schema, { [note]: rules }, withVouching) as typeof schema;
}

/** The rules of a schema that `attachment()` made. It does not look under wrappers. */
export const attachmentRulesOf = (schema: Schema): AttachmentRules | undefined =>
  noteOf(schema, note) as AttachmentRules | undefined;

export { hasAttachment } from "./attachment-note.ts";

const hasAttachmentThatIs = (isPublic: boolean): ((schema: Schema) => boolean) =>
  containing((def) => (Reflect.get(def, note) as AttachmentRules)?.isPublic === isPublic, false);

export const hasPublicAttachment: (schema: Schema) => boolean = hasAttachmentThatIs(true);
export const hasPrivateAttachment: (schema: Schema) => boolean = hasAttachmentThatIs(false);

/**
 * What a form gives for a list of attachments when no file was chosen. A file input cannot show the
 * stored files, so `op.update` and `op.merge` leave them as they are. Elsewhere it is just `[]`.
 */
export const keepFiles: readonly Attachment[] = Object.freeze([]);

export const isAttachment = (value: unknown): value is Attachment =>
  isObject(value) &&
  typeof value.id === "string" &&
  fileIdPattern.test(value.id) &&
  typeof value.name === "string" &&
  typeof value.type === "string" &&
  typeof value.size === "number";

/** The attachments in a value, at any depth. */
export function attachmentsIn(value: unknown): Attachment[] {
  if (typeof value !== "object" || value === null) return [];
  const parts = value instanceof Set || value instanceof Map ? [...value] : Object.values(value);
  const inside = parts.flatMap(attachmentsIn);
  return isAttachment(value) ? [value, ...inside] : inside;
}
