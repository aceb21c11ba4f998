// The app runs in one of two systemd units, its slots. nginx sends each request to the slot that
// the link `live` names, so one rename switches the traffic, the link `current` and what starts at
// boot, all together. This file starts, stops and inspects a slot; go-live.ts does the switch.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parseEnvFile } from "../../../system/env-file.ts";
import { capture } from "../../support/terminal.ts";

export type Slot = "blue" | "green";

interface SlotState {
  running: boolean;
  /** How often systemd has restarted the process after a crash. */
  restarts: number;
  /** When the process started, in systemd's words. */
  since: string;
}

const healthTimeoutMs = 5000;

/** Each slot's folder holds a file named for the slot, which nginx tests for in the same way. */
export const liveSlot = (home: string): Slot =>
  existsSync(join(home, "live/green")) ? "green" : "blue";

export const otherSlot = (slot: Slot): Slot => (slot === "blue" ? "green" : "blue");

/** setup.sh lets the app's user run exactly these commands with sudo. */
export const systemctl = (verb: "start" | "stop", slot: Slot): Promise<string> =>
  capture("sudo", ["--non-interactive", "/bin/systemctl", verb, `app@${slot}`], "/");

export async function stopSlots(): Promise<void> {
  await Promise.all([systemctl("stop", "blue"), systemctl("stop", "green")]);
}

export async function slotState(slot: Slot): Promise<SlotState> {
  const wanted = "--property=SubState,NRestarts,ExecMainStartTimestamp";
  const output = await capture("systemctl", ["show", wanted, `app@${slot}`], "/");
  // systemctl prints lines of NAME=value, as in an env file.
  const properties = parseEnvFile(Buffer.from(output), slot);
  return {
    running: properties.get("SubState") === "running",
    restarts: Number(properties.get("NRestarts")),
    since: properties.get("ExecMainStartTimestamp") ?? "",
  };
}

function portOf(slot: Slot): string | undefined {
  const file = `/etc/bothy/${slot}.env`;
  return parseEnvFile(readFileSync(file), file).get("PORT");
}

/** Counts a slot's uploads and downloads. For those alone, nginx connects from this address. */
export async function countTransfers(slot: Slot): Promise<number> {
  const filter = ["state", "established", "src", "127.0.0.2", "dport", "=", `:${portOf(slot)}`];
  const connections = await capture("ss", ["--no-header", "--tcp", "--numeric", ...filter], "/");
  return connections.split("\n").filter(Boolean).length;
}

/** Returns the HTTP status with which a slot answers /healthz, or undefined if it does not. */
export async function healthStatus(slot: Slot): Promise<number | undefined> {
  const port = portOf(slot);
  const options = { redirect: "manual", signal: AbortSignal.timeout(healthTimeoutMs) } as const;
  const response = await fetch(`http://127.0.0.1:${port}/healthz`, options).catch(() => undefined);
  await response?.body?.cancel();
  return response?.status;
}
