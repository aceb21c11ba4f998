// Keeps a chosen file while a form is refused for another field: gives the form tokens, and turns
// those that come back into files again.

import { findFile } from "../../db/files/records.ts";
import type { Attachment } from "../../schema/attachment.ts";
import { fieldKey } from "../../schema/field-names.ts";
import { removalText } from "../../schema/file-intents.ts";
import type { Schema } from "../../schema/structure.ts";
import type { FormEntries, RequestCtx } from "../request/request-ctx.ts";
import type { FormState } from "../routing/route-types.ts";
import { type FileField, fileFieldOf } from "./file-fields.ts";
import { fileOfToken, looksLikeToken, tokenFor } from "./file-tokens.ts";
import type { FileIssue, SentFiles } from "./sent-files.ts";
import { tooManyFiles } from "./stream-form.ts";

const expired: FileIssue = {
  code: "custom",
  message: "The file that you chose earlier is no longer kept. Choose it again.",
  params: { rule: "file_expired" },
};

/** In "rows[].cover" each repeat of the name is another row's, so none gives way to another. */
const isOneField = (name: string): boolean => !/\[\]./.test(name);

async function restore(ctx: RequestCtx, files: SentFiles, token: string): Promise<Attachment> {
  const file = fileOfToken(ctx, token);
  if (!file || !(await findFile(ctx, file.id))) return files.refuse("", expired);
  return files.add({ file, origin: "token", token });
}

/**
 * Returns a form's entries with a file in place of each token. In a field for one file, a new
 * upload wins over "remove", and both win over a token. In a list, "remove" gives way to any file.
 */
export async function withKeptFiles(
  ctx: RequestCtx,
  schemas: readonly Schema[],
  files: SentFiles,
  entries: FormEntries,
): Promise<FormEntries> {
  const keysOf = (isWanted: (value: unknown) => unknown): Set<string> =>
    new Set(
      entries
        .filter(([name, value]) => isOneField(name) && isWanted(value))
        .map(([name]) => fieldKey(name)),
    );
  const isToken = (value: unknown): boolean => typeof value === "string" && looksLikeToken(value);
  const withUpload = keysOf((value) => files.find(value));
  const withToken = keysOf(isToken);
  const withRemoval = keysOf((value) => value === removalText);

  const counts = new Map<string, number>();
  function isOneTooMany({ pattern, mostFiles }: FileField): boolean {
    counts.set(pattern, (counts.get(pattern) ?? 0) + 1);
    return (counts.get(pattern) ?? 0) > mostFiles;
  }

  const result: FormEntries = [];
  for (const [name, value] of entries) {
    const upload = files.find(value);
    const field =
      upload || isToken(value) || value === removalText ? fileFieldOf(schemas, name) : undefined;
    const key = fieldKey(name);
    if (!field || upload?.origin === "refused") {
      result.push([name, value]);
    } else if (value === removalText) {
      const hasFile = withUpload.has(key) || (field.isList && withToken.has(key));
      if (!hasFile) result.push([name, value]);
    } else if (upload || field.isList || !(withUpload.has(key) || withRemoval.has(key))) {
      if (isOneTooMany(field)) result.push([name, files.refuse("", tooManyFiles(field))]);
      else result.push([name, upload?.file ?? (await restore(ctx, files, value as string))]);
    }
  }
  return result;
}

/** Adds a token to a refused form for each of its files that is not itself at fault. */
export function offerKeptFiles(
  ctx: RequestCtx,
  schemas: readonly Schema[],
  files: SentFiles,
  entries: FormEntries,
  form: FormState,
): void {
  const offered: NonNullable<FormState["files"]> = Object.create(null);
  form.files = offered;
  for (const [name, value] of entries) {
    const sent = files.find(value);
    if (!sent || sent.origin === "refused" || sent.isFaulty) continue;
    // A handler's `formError` blames a file by its field.
    if (form.errors[name] !== undefined && !fileFieldOf(schemas, name)?.isList) continue;

    sent.token ??= tokenFor(ctx, sent.file);
    const { token, file } = sent;
    form.values[name] = token;
    form.lists[name] = [...(form.lists[name] ?? []).filter(Boolean), token];
    offered[name] = [...(offered[name] ?? []), { token, file }];
  }
}
