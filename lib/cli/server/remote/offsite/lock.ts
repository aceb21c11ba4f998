// One copy, check or restore at a time. This is not the lock that bothy-server takes, so that a
// long copy never holds up a deploy.
import { spawnSync } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import { join } from "node:path";
import { capture, progress, runProgram } from "../../../support/terminal.ts";
import type { Site } from "../site.ts";
import { workFolder } from "./state.ts";

/** setup.sh lets the app's user run exactly these commands with sudo. A failure is of no matter. */
export async function tellCopier(...verb: ["stop"] | ["start", "--no-block"]): Promise<void> {
  const command = ["--non-interactive", "/bin/systemctl", ...verb, "app-offsite"];
  await capture("sudo", command, "/").catch(() => {});
}

// flock locks the file that this process has open, so the lock lasts until that is closed, however
// the process ends.
const flockStdio = (descriptor: number) => ["ignore", "ignore", "inherit", descriptor] as const;

/** Returns undefined if another process has the lock. */
export function tryLock(site: Site): Disposable | undefined {
  const descriptor = openSync(join(workFolder(site), "lock"), "a");
  const { status, error } = spawnSync("flock", ["--nonblock", "3"], {
    stdio: [...flockStdio(descriptor)],
  });
  if (status === 0) return { [Symbol.dispose]: () => closeSync(descriptor) };
  closeSync(descriptor);
  if (error) throw error;
  return undefined;
}

export async function waitForLock(site: Site): Promise<Disposable> {
  let lock = tryLock(site);
  if (!lock) progress("Waiting for the off-site backup that is under way");
  while (!lock) {
    await runProgram("flock", [join(workFolder(site), "lock"), "true"]);
    lock = tryLock(site);
  }
  return lock;
}

/** Ends a scheduled round that is under way, and keeps others from starting until disposed. */
export async function pauseCopier(site: Site): Promise<Disposable> {
  const lock = tryLock(site);
  if (lock) return lock;
  await tellCopier("stop");
  return waitForLock(site);
}
