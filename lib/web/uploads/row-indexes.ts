// In "rows[].cover", each repeat of the name is the next row's. That holds for file inputs, of
// which a row has one. It cannot hold for a token or a "remove" beside the input, or for a list.

import { removalText } from "../../schema/file-intents.ts";
import type { Schema } from "../../schema/structure.ts";
import { malformedBody } from "../request/body-errors.ts";
import type { FormEntries } from "../request/request-ctx.ts";
import { fileFieldOf } from "./file-fields.ts";
import { looksLikeToken } from "./file-tokens.ts";

const missingIndexes = /\[\](?=.)/g;

/** A repeat moves on in the outermost list that has no index, as in `listItems`. */
const withIndex = (name: string, index: number): string =>
  name.replace("[]", `[${index}]`).replace(missingIndexes, "[0]");

/** Returns a form's entries with its row's index in the name of each field for attachments. */
export function withRowIndexes(schemas: readonly Schema[], entries: FormEntries): FormEntries {
  const repeatsByName = new Map<string, number>();
  return entries.map(([name, value]) => {
    const field = name.search(missingIndexes) >= 0 ? fileFieldOf(schemas, name) : undefined;
    if (!field) return [name, value];

    const isBesideInput =
      typeof value === "string" && (value === removalText || looksLikeToken(value));
    if (field.isList || isBesideInput) {
      const subject = field.isList ? "A list of files" : `A kept file or "${removalText}"`;
      throw malformedBody(
        `${subject} needs the index of its row, as in ${withIndex(name, 0)}. ` +
          `Under ${name}, it could land in another row.`,
      );
    }
    const repeat = repeatsByName.get(name) ?? 0;
    repeatsByName.set(name, repeat + 1);
    return [withIndex(name, repeat), value];
  });
}
