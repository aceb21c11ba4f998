import { basename } from "node:path";
import { goLive } from "./go-live.ts";
import type { Site } from "./site.ts";

/** Starts the live release again in the other slot, and switches to it. */
export async function restart({ home, paths }: Site): Promise<void> {
  const release = basename(paths.root);
  await goLive(home, release);
  console.log(`Restarted ${release}`);
}
