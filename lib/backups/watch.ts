import { existsSync } from "node:fs";
import { basename, dirname } from "node:path";
import type { Component, System } from "../system/system.ts";
import { reportFile } from "./report.ts";

/** Whether the settings ask for off-site backups. */
export const namesRepository = ({ config }: System): boolean =>
  Boolean((config as { RESTIC_REPOSITORY?: string } | undefined)?.RESTIC_REPOSITORY);

/**
 * Whether a copier should be at work beside this process. None is where the production settings are
 * used off the server, as by `./task start`.
 */
export function expectsCopies(sys: System): boolean {
  if (!namesRepository(sys)) return false;
  return basename(dirname(sys.paths.root)) === "releases" || existsSync(reportFile(sys.paths));
}

/** Follows every app's own components. It loads nothing unless there is something to watch. */
export const useOffsiteAlarm: Component = async (sys) => {
  if (!sys.store || !expectsCopies(sys)) return sys;
  const { startAlarm } = await import("./alarm.ts");
  return { ...sys, stop: [...sys.stop, startAlarm(sys)] };
};
