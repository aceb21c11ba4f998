// A server that stops cuts off the uploads that outlast `SHUTDOWN_SECONDS`. Each then needs the
// database and the storage for a moment longer, to remove what it has stored.

import { setTimeout as sleep } from "node:timers/promises";
import { perSystem } from "../../system/per-system.ts";
import type { System } from "../../system/system.ts";

/** A sweep removes what is left after this. */
const mostWaitMs = 3000;

const newUploadSet = (): Set<Promise<void>> => new Set();

/** Notes an upload that has begun to store files. Returns the function that ends it. */
export function beginUpload(sys: System): () => void {
  const uploads = perSystem(sys, newUploadSet);
  const { promise, resolve } = Promise.withResolvers<void>();
  uploads.add(promise);
  return () => {
    uploads.delete(promise);
    resolve();
  };
}

export async function uploadsEnded(sys: System): Promise<void> {
  const uploads = [...perSystem(sys, newUploadSet)];
  if (uploads.length === 0) return;
  await Promise.race([Promise.all(uploads), sleep(mostWaitMs, undefined, { ref: false })]);
}
