// The app runs in one of two systemd units, its slots. nginx sends each request to the slot that the link `live`
// names, so one rename switches traffic, `current` and what starts at boot, all together.
import { existsSync, readFileSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { BothyError } from "../../../schema/error.ts";
import { parseEnvFile } from "../../../system/env-file.ts";
import { capture, progress } from "../../support/terminal.ts";
import { readableLine } from "../log-line.ts";
import { prodConfig } from "../prod-config.ts";
import { pathsOf, shareAssets } from "./releases.ts";

export type Slot = "blue" | "green";

const pollMs = 100;
/** How long a new process must stay well. A worker has no health check, so time is all that it can show. */
const steadyMs = { web: 1000, worker: 5000 };
/** How long one that answers may go on saying that it is unwell. */
const patienceMs = 10_000;
/** For requests that nginx had already given to the old slot to arrive there. */
const handoverMs = 500;

export const liveSlot = (home: string): Slot =>
  existsSync(join(home, "live/green")) ? "green" : "blue";

const otherSlot = (slot: Slot): Slot => (slot === "blue" ? "green" : "blue");

const systemctl = (verb: "start" | "stop", slot: Slot): Promise<string> =>
  capture("sudo", ["--non-interactive", "/bin/systemctl", verb, `app@${slot}`], "/");

export async function stopSlots(): Promise<void> {
  await Promise.all([systemctl("stop", "blue"), systemctl("stop", "green")]);
}

export async function slotState(
  slot: Slot,
): Promise<{ running: boolean; restarts: number; since: string }> {
  const properties = "--property=SubState,NRestarts,ExecMainStartTimestamp";
  const shown = parseEnvFile(
    Buffer.from(await capture("systemctl", ["show", properties, `app@${slot}`], "/")),
    slot,
  );
  return {
    running: shown.get("SubState") === "running",
    restarts: Number(shown.get("NRestarts")),
    since: shown.get("ExecMainStartTimestamp") ?? "",
  };
}

/** The status with which a slot answers /healthz, if it answers. */
export async function health(slot: Slot): Promise<number | undefined> {
  const file = `/etc/bothy/${slot}.env`;
  const url = `http://127.0.0.1:${parseEnvFile(readFileSync(file), file).get("PORT")}/healthz`;
  const options = { redirect: "manual", signal: AbortSignal.timeout(5000) } as const;
  const response = await fetch(url, options).catch(() => undefined);
  await response?.body?.cancel();
  return response?.status;
}

/** Waits for a slot that has just been started. Gives what is wrong with it, or nothing once it is well. */
async function faultOf(
  slot: Slot,
  isWorker: boolean,
  timeoutSeconds: number,
): Promise<string | undefined> {
  const since = {
    started: Date.now(),
    well: Number.POSITIVE_INFINITY,
    answering: Number.POSITIVE_INFINITY,
  };
  for (; ; await sleep(pollMs)) {
    const { running, restarts } = await slotState(slot);
    if (!running || restarts > 0) return "it exited";
    const status = isWorker ? 200 : await health(slot);
    const now = Date.now();
    since.well = status === 200 ? Math.min(since.well, now) : Number.POSITIVE_INFINITY;
    if (status) since.answering = Math.min(since.answering, now);
    if (now - since.well >= steadyMs[isWorker ? "worker" : "web"]) return undefined;
    if (status === 200) continue;
    if (status && now - since.answering > patienceMs)
      return `its health check, /healthz, answered ${status}`;
    if (now - since.started > timeoutSeconds * 1000) {
      return `its health check had no answer within START_TIMEOUT_SECONDS=${timeoutSeconds}`;
    }
  }
}

async function lastWords(slot: Slot, sinceMs: number): Promise<string> {
  const args = [
    "--quiet",
    "--all",
    "--output=cat",
    `--identifier=app-${slot}`,
    `--since=@${sinceMs / 1000}`,
  ];
  const lines = (await capture("journalctl", args, "/"))
    .split("\n")
    .filter((line) => !line.includes("/healthz"));
  const shown = lines.slice(-40).map(readableLine).join("\n");
  return shown ? `Its log:\n${shown}` : "It logged nothing.";
}

function relink(link: string, target: string): void {
  rmSync(`${link}.new`, { force: true });
  symlinkSync(target, `${link}.new`);
  renameSync(`${link}.new`, link);
}

/** Starts a release in the idle slot and waits until it is healthy. If it never is, this stops it and throws. */
export async function startBeside(home: string, name: string): Promise<Slot> {
  const { ROLE, START_TIMEOUT_SECONDS } = prodConfig(pathsOf(home, name));
  const slot = otherSlot(liveSlot(home));
  progress("Starting the release and checking its health");
  shareAssets(home, name);
  // A command that was killed may have left it running.
  await systemctl("stop", slot);
  relink(join(home, "slots", slot, "release"), `../../releases/${name}`);
  const startedAt = Date.now();
  await systemctl("start", slot);
  const fault = await faultOf(slot, ROLE === "worker", START_TIMEOUT_SECONDS);
  if (!fault) return slot;
  await systemctl("stop", slot);
  const message = `The release ${name} did not start: ${fault}. ${await lastWords(slot, startedAt)}`;
  throw new BothyError("E_RELEASE_UNHEALTHY", message);
}

/** Sends traffic to a slot, and lets the other finish its requests and stop. */
export async function switchTo(home: string, slot: Slot): Promise<void> {
  // Otherwise a power cut could leave `live` on disk, and not the files that it leads to.
  await capture("sync", ["--file-system", home], "/");
  relink(join(home, "live"), `slots/${slot}`);
  await sleep(handoverMs);
  await systemctl("stop", otherSlot(slot));
}

export const goLive = async (home: string, name: string): Promise<void> =>
  switchTo(home, await startBeside(home, name));
