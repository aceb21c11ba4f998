import type { MatcherState } from "vitest";
import { type AnyDoc, infoOf, type Row } from "../db/documents/doc-info.ts";
import { BothyError } from "../schema/error.ts";
import { preview } from "../schema/preview.ts";
import { didYouMean } from "../schema/suggest.ts";
import type { Ctx } from "../system/system.ts";
import { differences, searchVerdict, type Verdict } from "./matchers-compare.ts";

export async function toHaveDoc(
  this: MatcherState,
  ctx: Ctx,
  table: AnyDoc,
  fields: Record<string, unknown> = {},
  { count }: { count?: number } = {},
): Promise<Verdict> {
  const { name, schema } = infoOf(table);
  const known = Object.keys(schema.shape);
  // With `.not`, a misspelt field would otherwise pass for ever.
  const stray = Object.keys(fields).find((key) => !known.includes(key));
  if (stray !== undefined) {
    throw new BothyError(
      "E_MATCHER_MISUSED",
      `toHaveDoc: "${stray}" is not a field of ${name}.${didYouMean(stray, known)}`,
    );
  }
  return searchVerdict(this, {
    wanted: `${name} with ${preview(fields, schema, 300)}`,
    count,
    items: (await ctx.db.select().from(table as never)) as Row[],
    differs: (row) => differences(this, row, fields),
    // The fields that differ come first, where a long row is not cut off.
    show: (row, keys) =>
      preview({ ...Object.fromEntries(keys.map((key) => [key, row[key]])), ...row }, schema, 300),
  });
}
