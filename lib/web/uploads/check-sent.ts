// Checks what a client sent. Every input passes here, so that no client can name a stored file by
// its value, and none empties a field for attachments by saying nothing of it.

import { hasAttachment, keepFiles } from "../../schema/attachment.ts";
import { isAttachmentSchema, isFileField } from "../../schema/attachment-note.ts";
import { type CheckResult, checkValueAsync, type FileJudge } from "../../schema/check-value.ts";
import { fileIntentOf } from "../../schema/file-intents.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import { isPlainObject } from "../../schema/objects.ts";
import type { Problem } from "../../schema/problem.ts";
import { type Schema, schemasAt, unwrap } from "../../schema/structure.ts";
import { mediaTypeOf } from "../request/body.ts";
import type { RequestCtx } from "../request/request-ctx.ts";

const claimMessage =
  "A file cannot be given by its id or value. " +
  "Upload it in a multipart form, or leave this field out to keep the stored file.";

const nameOnlyMessage =
  'Choose a file. Only its name was sent, as the form lacks enctype="multipart/form-data".';

/** The judge of any value that is not one of the request's own uploads. */
export const refuseClaim: FileJudge = (value) => {
  const isClaim =
    typeof value === "string" ? /file_[0-9a-f]{32}/.test(value) : isPlainObject(value);
  return isClaim
    ? { code: "custom", message: claimMessage, params: { rule: "file_claimed" } }
    : { code: "invalid_type", expected: "file" };
};

const isEmptyList = (value: unknown): boolean => Array.isArray(value) && value.length === 0;

/** Returns a checked value in which each field with no file tells `op.update` what was meant. */
function withFileIntents(schemas: Schema[], sent: unknown, value: unknown): unknown {
  if (!schemas.some(hasAttachment)) return value;
  if (Array.isArray(value) && Array.isArray(sent)) {
    return value.map((item, index) =>
      withFileIntents(schemasAt(schemas, index), sent[index], item),
    );
  }
  if (!isPlainObject(value) || !isPlainObject(sent)) return value;

  const result = { ...value };
  for (const key of new Set([...Object.keys(value), ...Object.keys(sent)])) {
    const fieldSchemas = schemasAt(schemas, key);
    const field = value[key];
    const intent = fieldSchemas.some(isFileField) ? fileIntentOf(sent, key) : undefined;
    if (intent === "keep") {
      if (isEmptyList(field)) result[key] = keepFiles;
      else if (field == null || (field instanceof Set && field.size === 0)) delete result[key];
    } else if (intent === "remove") {
      // Undefined would leave the file where it is. Writes take null even if the schema does not.
      if (field === undefined && Object.hasOwn(value, key)) result[key] = null;
    } else if (Object.hasOwn(value, key)) {
      result[key] = withFileIntents(fieldSchemas, sent[key], field);
    }
  }
  return result;
}

/** Says more of a field that got no file than its schema can. */
function explainNoFile(ctx: RequestCtx, schema: Schema, problem: Problem): Problem {
  const { rule, path, params, value } = problem;
  if (rule === "required") {
    // Under `.required()`, Zod does not tell what was expected.
    const isFile = path.reduce(schemasAt, [schema]).map(unwrap).some(isAttachmentSchema);
    return isFile ? { ...problem, params: { ...params, expected: "file" } } : problem;
  }
  const isFileName = params.expected === "file" && typeof value === "string" && value !== "";
  if (!isFileName || mediaTypeOf(ctx) !== "application/x-www-form-urlencoded") return problem;
  const wording = { message: nameOnlyMessage, custom: true, params: { code: "custom" } };
  return { ...problem, ...wording, rule: "file_not_sent" };
}

/** `checkValueAsync` for a value that came from a client. */
export function checkSent(
  ctx: RequestCtx,
  schema: Schema,
  sent: unknown,
): MaybePromise<CheckResult<unknown>> {
  if (!hasAttachment(schema)) return checkValueAsync(schema, sent, refuseClaim);

  const files = ctx.exchange.upload?.files;
  return andThen(
    checkValueAsync(schema, sent, files?.judge ?? refuseClaim),
    (checked): CheckResult<unknown> => {
      const result = files ? files.review(checked) : checked;
      if (result.ok) return { ok: true, value: withFileIntents([schema], sent, result.value) };
      const problems = result.problems.map((problem) => explainNoFile(ctx, schema, problem));
      return { ok: false, problems };
    },
  );
}
