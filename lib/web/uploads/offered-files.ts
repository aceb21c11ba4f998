// Keeps the chosen files while a form is refused, by giving the form a token for each.
// kept-files.ts turns the tokens that come back into files again.

import { fieldKey } from "../../schema/field-names.ts";
import type { Schema } from "../../schema/structure.ts";
import type { FormEntries, RequestCtx } from "../request/request-ctx.ts";
import type { FormState } from "../routing/route-types.ts";
import { fileFieldOf } from "./file-fields.ts";
import { tokenFor } from "./file-tokens.ts";
import type { SentFiles } from "./sent-files.ts";

/**
 * Whether a form has an error for one file, which is how a handler's `formError` blames it. The
 * error of an item also becomes its list's, as a schema's does, since a list is one control.
 */
function takeBlame({ errors }: FormState, name: string, indexInList: number | undefined): boolean {
  const key = fieldKey(name);
  const itemKey = indexInList === undefined ? key : `${key}.${indexInList}`;
  const message = errors[indexInList === undefined ? name : itemKey];
  if (message === undefined) return false;

  errors[name] ??= message;
  errors[itemKey.replace(/\.\d+$/, "")] ??= message;
  return true;
}

/** Offers each file that is not itself at fault, and for one that is, the file that it replaced. */
export function offerKeptFiles(
  ctx: RequestCtx,
  schemas: readonly Schema[],
  files: SentFiles,
  entries: FormEntries,
  form: FormState,
): void {
  const offered: NonNullable<FormState["files"]> = Object.create(null);
  form.files = offered;
  const repeatsByKey = new Map<string, number>();
  for (const [name, value] of entries) {
    // A blank takes up an index too.
    const repeat = repeatsByKey.get(fieldKey(name)) ?? 0;
    repeatsByKey.set(fieldKey(name), repeat + 1);
    const sent = files.find(value);
    if (!sent) continue;

    const isBlamed = takeBlame(form, name, fileFieldOf(schemas, name)?.isList ? repeat : undefined);
    const kept = isBlamed || sent.origin === "refused" || sent.isFaulty ? sent.replaced : sent;
    if (!kept) continue;

    kept.token ??= tokenFor(ctx, kept.file);
    const { token, file } = kept;
    form.values[name] = token;
    form.lists[name] = [...(form.lists[name] ?? []).filter(Boolean), token];
    offered[name] = [...(offered[name] ?? []), { token, file }];
  }
}
