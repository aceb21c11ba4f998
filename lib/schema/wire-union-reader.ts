// Reads JSON by the option of a union that it belongs to. Telling which may take a check for each
// option, so that is done only where a glance does not tell, and ends once the JSON has failed.

import { mostProblems } from "./issue-budget.ts";
import { mayFit } from "./may-fit.ts";
import { isObject } from "./objects.ts";
import { discriminatorOf, type Schema } from "./structure.ts";
import { closestOf, issuesIn, type OptionAttempt, oncePerValue } from "./value-distance.ts";
import type { Translate, TranslateFor } from "./wire-walk.ts";
import { type Def, tagValuesOf } from "./zod-internals.ts";

/**
 * How many parts have fitted no option, each of which will be a problem. Reading does not wait, so
 * one count serves. It is undefined outside {@link countingMisfits}.
 */
let misfits: number | undefined;

/** Reads with a count of its own: a whole value, or a part whose faults may yet be forgiven. */
export function countingMisfits(read: Translate): Translate {
  return (json) => {
    const outer = misfits;
    misfits = 0;
    try {
      return read(json);
    } finally {
      misfits = outer;
    }
  };
}

/** Reads by the first of the options that fits, else by the closest. */
function readByTrying(options: readonly Schema[], reader: TranslateFor, json: unknown): unknown {
  const before = misfits;
  const attempts: (OptionAttempt & { misfits: number | undefined })[] = [];
  for (const schema of options) {
    const value = reader(schema)(json);
    attempts.push({ schema, value, misfits, issues: issuesIn(schema, value) });
    misfits = before;
    if (attempts.at(-1)?.issues.length === 0) return value;
  }
  const closest = closestOf(attempts);
  // An optional or a nullable around the union may take what the union does not.
  if (before !== undefined && json !== undefined && json !== null) {
    misfits = Math.max(before + 1, closest?.misfits ?? 0);
  }
  return closest ? closest.value : json;
}

export function unionReader(def: Def & { type: "union" }, reader: TranslateFor): Translate {
  const key = discriminatorOf(def);
  const hasBigintTag = (option: Schema): boolean =>
    [...(tagValuesOf(option, key ?? "") ?? [])].some((tag) => typeof tag === "bigint");
  const fallsBack = "unionFallback" in def && def.unionFallback;
  const needsTag = key !== undefined && !fallsBack && !def.options.some(hasBigintTag);

  const candidatesFor = (json: unknown): Schema[] =>
    def.options.filter((option) => mayFit(option)(json));
  // Where none can fit, the closest is still wanted, so that its sound dates are not faulted.
  const readUnclear = oncePerValue((json) => {
    const candidates = candidatesFor(json);
    return readByTrying(candidates.length > 0 ? candidates : def.options, reader, json);
  });

  return (json) => {
    // The check will have all the problems that it reports before it comes to this part.
    if (misfits !== undefined && misfits >= mostProblems) return json;
    if (key !== undefined) {
      const tag = isObject(json) ? json[key] : undefined;
      const tagged = def.options.filter((option) => tagValuesOf(option, key)?.has(tag as string));
      if (tagged.length === 1) return reader(tagged[0] as Schema)(json);
      // A value whose tag names no option is refused, whatever else it holds.
      if (needsTag) return json;
    }
    const candidates = candidatesFor(json);
    return candidates.length === 1 ? reader(candidates[0] as Schema)(json) : readUnclear(json);
  };
}
