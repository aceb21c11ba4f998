// JSON merge patches (RFC 7396). A patch has the shape of the object that it changes, holds only
// the keys that differ, and has null for a key to remove.
import { isObject } from "../../../schema/objects.ts";

export type MergePatch = Record<string, unknown>;

export const isEmptyPatch = (patch: MergePatch): boolean => Object.keys(patch).length === 0;

/** Returns the patch that turns `from` into `to`. Its keys are in the order of `to`. */
export function patchBetween(
  from: Record<string, unknown>,
  to: Record<string, unknown>,
): MergePatch {
  const patch: MergePatch = {};
  for (const key of Object.keys({ ...to, ...from })) {
    const before = from[key];
    const after = to[key];
    if (isObject(before) && isObject(after)) {
      const nested = patchBetween(before, after);
      if (!isEmptyPatch(nested)) patch[key] = nested;
    } else if (JSON.stringify(before) !== JSON.stringify(after)) {
      patch[key] = after ?? null;
    }
  }
  return patch;
}

/** Returns a patched copy of `original`. */
export function applyPatch(original: unknown, patch: unknown): unknown {
  if (!isObject(patch)) return patch;

  const result = isObject(original) ? { ...original } : {};
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) delete result[key];
    else result[key] = applyPatch(result[key], value);
  }
  return result;
}
