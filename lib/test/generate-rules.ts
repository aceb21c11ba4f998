// Reads from a schema what the generator of test data has to respect: rules, lengths and examples.

import * as z from "zod/v4/core";
import type { Schema } from "../schema/structure.ts";
import { type CheckDef, checksOf, defOf } from "../schema/zod-internals.ts";

/** A schema's rules. A format such as `z.email()` is a rule itself. */
export function rulesOf(schema: Schema): CheckDef[] {
  const def = defOf(schema);
  return [...("check" in def ? [def] : []), ...checksOf(def)] as CheckDef[];
}

/** The lengths or sizes that a schema allows, up to `size` beyond the least. */
export function lengthsOf(schema: Schema, size: number): { minLength: number; maxLength: number } {
  let least = 0;
  let most = Number.POSITIVE_INFINITY;
  for (const rule of rulesOf(schema)) {
    if (rule.check === "length_equals" || rule.check === "size_equals") {
      const exact = rule.check === "length_equals" ? rule.length : rule.size;
      least = Math.max(least, exact);
      most = Math.min(most, exact);
    }
    if ("minimum" in rule) least = Math.max(least, rule.minimum);
    if ("maximum" in rule) most = Math.min(most, rule.maximum);
  }
  return { minLength: least, maxLength: Math.max(least, Math.min(most, least + size)) };
}

/**
 * The examples in a schema's metadata, if it does not itself say how to make a value. For any other
 * schema, examples would only narrow the search.
 */
export function examplesOf(schema: Schema): unknown[] | undefined {
  const { examples } = z.globalRegistry.get(schema) ?? {};
  const isOpaque =
    defOf(schema).type === "pipe" ||
    rulesOf(schema).some((rule) => /custom|string_format/.test(rule.check));
  return isOpaque && Array.isArray(examples) && examples.length > 0 ? examples : undefined;
}
