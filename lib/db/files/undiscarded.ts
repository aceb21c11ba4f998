import { perSystem } from "../../system/per-system.ts";
import type { System } from "../../system/system.ts";

const newIdSet = (): Set<string> => new Set();

/** The files that could not be discarded, as on a full disk. They are tried each minute. */
export const undiscardedOf = (ctx: System): Set<string> => perSystem(ctx, newIdSet);
