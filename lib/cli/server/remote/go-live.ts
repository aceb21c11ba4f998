// Puts a release live with no downtime: starts it in the idle slot, waits until it is healthy, and
// only then switches the traffic to it.
import { renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { BothyError } from "../../../schema/error.ts";
import { findPaths } from "../../../system/paths.ts";
import { capture, progress } from "../../support/terminal.ts";
import { readableLine } from "../log-line.ts";
import { prodConfig } from "../prod-config.ts";
import { releasePaths, shareAssets } from "./releases.ts";
import {
  countTransfers,
  healthStatus,
  liveSlot,
  otherSlot,
  type Slot,
  slotState,
  systemctl,
} from "./slots.ts";

const pollMs = 100;
/**
 * How long a new process must stay healthy. A worker has no health check, so staying up is all
 * that it can show, and it must do so for longer.
 */
const steadyMs = { web: 1000, worker: 5000 };
/** How long after its first answer a new process may still say that it is unhealthy. */
const patienceMs = 10_000;
/** Time for the requests that nginx had already given to the old slot to arrive there. */
const handoverMs = 500;
const transferPollMs = 500;
const logLinesShown = 40;

/** Watches a slot that has just been started. Returns what is wrong, or undefined once healthy. */
async function findStartFault(
  slot: Slot,
  isWorker: boolean,
  timeoutSeconds: number,
): Promise<string | undefined> {
  const startedAt = Date.now();
  let firstAnswerAt: number | undefined;
  let healthySince: number | undefined;

  while (true) {
    const { running, restarts } = await slotState(slot);
    if (!running || restarts > 0) return "it exited";

    const status = isWorker ? 200 : await healthStatus(slot);
    const now = Date.now();
    if (status) firstAnswerAt ??= now;

    if (status === 200) {
      healthySince ??= now;
      if (now - healthySince >= steadyMs[isWorker ? "worker" : "web"]) return undefined;
    } else {
      healthySince = undefined;
      if (status && now - (firstAnswerAt ?? now) > patienceMs) {
        return `its health check, /healthz, answered ${status}`;
      }
      if (now - startedAt > timeoutSeconds * 1000) {
        return `its health check had no answer within START_TIMEOUT_SECONDS=${timeoutSeconds}`;
      }
    }
    await sleep(pollMs);
  }
}

/** Returns the end of what a slot has logged since some time, without our own health checks. */
async function describeLog(slot: Slot, sinceMs: number): Promise<string> {
  const args = [
    "--quiet",
    "--all",
    "--output=cat",
    `--identifier=app-${slot}`,
    `--since=@${sinceMs / 1000}`,
  ];
  const log = await capture("journalctl", args, "/");
  const lines = log.split("\n").filter((line) => !line.includes("/healthz"));
  const shown = lines.slice(-logLinesShown).map(readableLine).join("\n");
  return shown ? `Its log:\n${shown}` : "It logged nothing.";
}

/** Points a symbolic link elsewhere by a rename, so that the link is never missing. */
function relink(link: string, target: string): void {
  rmSync(`${link}.new`, { force: true });
  symlinkSync(target, `${link}.new`);
  renameSync(`${link}.new`, link);
}

/** Starts a release and waits until it is healthy. If it never is, stops it and throws. */
export async function startInIdleSlot(home: string, release: string): Promise<Slot> {
  const { ROLE, START_TIMEOUT_SECONDS } = prodConfig(releasePaths(home, release));
  const slot = otherSlot(liveSlot(home));
  progress("Starting the release and checking its health");
  shareAssets(home, release);

  // A command that was killed may have left the slot running.
  await systemctl("stop", slot);
  relink(join(home, "slots", slot, "release"), `../../releases/${release}`);
  const startedAt = Date.now();
  await systemctl("start", slot);

  const fault = await findStartFault(slot, ROLE === "worker", START_TIMEOUT_SECONDS);
  if (!fault) return slot;

  await systemctl("stop", slot);
  const log = await describeLog(slot, startedAt);
  const message = `The release ${release} did not start: ${fault}. ${log}`;
  throw new BothyError("E_RELEASE_UNHEALTHY", message);
}

/**
 * nginx passes uploads and downloads straight through, so one that began before the switch needs
 * the old process to its end. That is more than the few seconds which a stopping app allows.
 */
async function waitForTransfers(home: string, oldSlot: Slot): Promise<void> {
  let count = await countTransfers(oldSlot);
  if (count === 0) return;
  const { TRANSFER_WAIT_SECONDS } = prodConfig(findPaths(join(home, "current")));
  progress(`Switched. Waiting for the old process to finish its uploads and downloads: ${count}`);
  const deadline = Date.now() + TRANSFER_WAIT_SECONDS * 1000;
  while (count > 0 && Date.now() < deadline) {
    await sleep(transferPollMs);
    count = await countTransfers(oldSlot);
  }
  if (count > 0) progress(`Cutting off those that outlasted TRANSFER_WAIT_SECONDS: ${count}`);
}

/** Sends traffic to a slot, and lets the other finish its requests and stop. */
export async function switchTo(home: string, slot: Slot): Promise<void> {
  // Otherwise a power cut could leave `live` on disk, and not the files that it leads to.
  await capture("sync", ["--file-system", home], "/");
  relink(join(home, "live"), `slots/${slot}`);
  await sleep(handoverMs);
  await waitForTransfers(home, otherSlot(slot));
  await systemctl("stop", otherSlot(slot));
}

export async function goLive(home: string, release: string): Promise<void> {
  await switchTo(home, await startInIdleSlot(home, release));
}
