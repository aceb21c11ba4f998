// Settles what each field for attachments holds, from its uploads, the tokens of files that were
// kept (see offered-files.ts), and the text "remove".

import { findFile } from "../../db/files/records.ts";
import type { Attachment } from "../../schema/attachment.ts";
import { fieldKey, type SubmittedValue } from "../../schema/field-names.ts";
import { removalText } from "../../schema/file-intents.ts";
import type { Schema } from "../../schema/structure.ts";
import type { FormEntries, RequestCtx } from "../request/request-ctx.ts";
import { type FileField, fileFieldOf } from "./file-fields.ts";
import { fileOfToken, looksLikeToken } from "./file-tokens.ts";
import { withRowIndexes } from "./row-indexes.ts";
import type { FileIssue, SentFile, SentFiles } from "./sent-files.ts";
import { tooManyFiles } from "./stream-form.ts";

const expired: FileIssue = {
  code: "custom",
  message: "The file that you chose earlier is no longer kept. Choose it again.",
  params: { rule: "file_expired" },
};

const isToken = (value: unknown): boolean => typeof value === "string" && looksLikeToken(value);

async function keptFileOf(ctx: RequestCtx, token: string): Promise<SentFile | undefined> {
  const file = fileOfToken(ctx, token);
  return file && (await findFile(ctx, file.id)) ? { file, origin: "token", token } : undefined;
}

/**
 * Returns a form's entries with a file in place of each token. In a field for one file, a new
 * upload wins, and otherwise the later of "remove" and a token. In a list, "remove" gives way to
 * any file.
 */
export async function withKeptFiles(
  ctx: RequestCtx,
  schemas: readonly Schema[],
  files: SentFiles,
  sent: FormEntries,
): Promise<FormEntries> {
  const countsByPattern = new Map<string, number>();

  /** Returns the file of an upload or a token, or a value that the field refuses. */
  async function admit(field: FileField, value: SubmittedValue): Promise<Attachment> {
    const upload = files.find(value);
    if (upload?.origin === "refused") return upload.file;
    const count = (countsByPattern.get(field.pattern) ?? 0) + 1;
    countsByPattern.set(field.pattern, count);
    if (count > field.mostFiles) return files.refuse("", tooManyFiles(field.mostFiles));

    const found = upload ?? (await keptFileOf(ctx, value as string));
    return found ? files.add(found) : files.refuse("", expired);
  }

  async function chooseOne(field: FileField, values: SubmittedValue[]): Promise<SubmittedValue> {
    const uploads = values.filter((value) => files.find(value));
    const tokens = values.slice(values.lastIndexOf(removalText) + 1).filter(isToken);
    const [chosen, another] = uploads.length > 0 ? uploads : tokens;
    if (!chosen) return removalText;

    const file = another ? files.refuse("", tooManyFiles(1)) : await admit(field, chosen);
    const replacement = uploads.length > 0 ? files.find(file) : undefined;
    if (replacement && tokens[0]) replacement.replaced = await keptFileOf(ctx, tokens[0] as string);
    return file;
  }

  const entries = withRowIndexes(schemas, sent);
  const entriesByKey = Map.groupBy(
    entries.filter(([, value]) => files.find(value) || isToken(value) || value === removalText),
    ([name]) => fieldKey(name),
  );

  const result: FormEntries = [];
  for (const entry of entries) {
    const [name, value] = entry;
    const ofField = entriesByKey.get(fieldKey(name)) ?? [];
    const field = ofField.includes(entry) ? fileFieldOf(schemas, name) : undefined;
    const values = field ? ofField.map(([, other]) => other) : [];
    if (!field) {
      result.push(entry);
    } else if (!field.isList) {
      if (entry === ofField[0]) result.push([name, await chooseOne(field, values)]);
    } else if (value !== removalText) {
      result.push([name, await admit(field, value)]);
    } else if (values.every((other) => other === removalText)) {
      result.push(entry);
    }
  }
  return result;
}
