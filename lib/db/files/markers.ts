import { fileIdPattern } from "../../schema/attachment.ts";
import { markersPrefix, originalKey } from "../../storage/keys.ts";
import { storageOf } from "../../storage/open-storage.ts";
import { perSystem } from "../../system/per-system.ts";
import type { Ctx } from "../../system/system.ts";
import { findFile, graceMs } from "./records.ts";

// Finds the bytes that never got a record, as their process was killed or their transaction was
// rolled back. Only a marker leads to those. A file with neither may be another database's.

/** A bucket bills each listing, so an idle process makes none once it has seen no marker. */
const newMarkerWatch = (): { isExpected: boolean } => ({ isExpected: true });

export function expectMarkers(ctx: Ctx): void {
  perSystem(ctx, newMarkerWatch).isExpected = true;
}

export async function sweepMarkers(sys: Ctx, now: number): Promise<void> {
  const watch = perSystem(sys, newMarkerWatch);
  if (!watch.isExpected) return;
  watch.isExpected = false;
  try {
    const storage = await storageOf(sys);
    for await (const { key, storedAt } of storage.list(markersPrefix)) {
      const id = key.slice(markersPrefix.length);
      if (!fileIdPattern.test(id)) continue;
      const isRecorded = (await findFile(sys, id)) !== undefined;
      if (!isRecorded && storedAt.getTime() > now - graceMs) {
        watch.isExpected = true;
        continue;
      }
      if (!isRecorded) await storage.remove(originalKey(id));
      await storage.remove(key);
    }
  } catch (error) {
    watch.isExpected = true;
    throw error;
  }
}
