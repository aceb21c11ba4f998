import type { MatcherState } from "vitest";
import { type AnyDoc, infoOf, type Row } from "../db/documents/doc-info.ts";
import { BothyError } from "../schema/error.ts";
import { preview } from "../schema/preview.ts";
import { didYouMean } from "../schema/suggest.ts";
import type { Ctx } from "../system/system.ts";
import { differingKeys, searchVerdict, type Verdict } from "./matchers-compare.ts";

/** In characters, about. */
const longestRowShown = 300;

/** The matcher that matchers.ts declares and describes. */
export async function toHaveDoc(
  this: MatcherState,
  ctx: Ctx,
  table: AnyDoc,
  fields: Record<string, unknown> = {},
  { count }: { count?: number } = {},
): Promise<Verdict> {
  const { name, schema } = infoOf(table);
  const fieldNames = Object.keys(schema.shape);
  // With `.not`, a misspelt field would otherwise pass for ever.
  const unknownField = Object.keys(fields).find((key) => !fieldNames.includes(key));
  if (unknownField !== undefined) {
    const hint = didYouMean(unknownField, fieldNames);
    const message = `toHaveDoc: "${unknownField}" is not a field of ${name}.${hint}`;
    throw new BothyError("E_MATCHER_MISUSED", message);
  }

  return searchVerdict(this, {
    wanted: `${name} with ${preview(fields, schema, longestRowShown)}`,
    count,
    items: (await ctx.db.select().from(table as never)) as Row[],
    differsIn: (row) => differingKeys(this, row, fields),
    show(row, keys) {
      // The fields that differ come first, where a long row is not cut off.
      const differing = Object.fromEntries(keys.map((key) => [key, row[key]]));
      return preview({ ...differing, ...row }, schema, longestRowShown);
    },
  });
}
