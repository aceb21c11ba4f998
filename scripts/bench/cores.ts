import { spawnSync } from "node:child_process";

/** The cores that this process may use. None where there is no `taskset`, and nothing is pinned. */
function allowedCores(): number[] {
  const { stdout } = spawnSync("taskset", ["-cp", String(process.pid)], { encoding: "utf8" });
  return (/: ([\d,-]+)$/m.exec(stdout ?? "")?.[1]?.split(",") ?? []).flatMap((range) => {
    const [first = 0, last = first] = range.split("-").map(Number);
    return Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
  });
}

const cores = allowedCores();

export const pinned = cores.length > 1;

const on = (chosen: number[], command: string[]): string[] =>
  pinned ? ["taskset", "-c", chosen.join(), ...command] : command;

export const onServerCore = (command: string[]): string[] => on(cores.slice(0, 1), command);

export const onAnyCore = (command: string[]): string[] => on(cores, command);

/** Keeps this process, which makes the load, off the servers' core. */
export function pinLoad(): void {
  if (pinned) spawnSync("taskset", ["-acp", String(cores.at(-1)), String(process.pid)]);
}
