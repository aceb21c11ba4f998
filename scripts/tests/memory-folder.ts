import { accessSync, constants, statfsSync } from "node:fs";

const folder = "/dev/shm";
/** A container often has only 64 MB there. */
const leastFreeBytes = 2 * 1024 ** 3;

/** A large folder in memory, if there is one. What fsync does there, only a power cut shows. */
export function memoryFolder(): string | undefined {
  try {
    accessSync(folder, constants.W_OK);
    const { bavail, bsize } = statfsSync(folder);
    return bavail * bsize >= leastFreeBytes ? folder : undefined;
  } catch {
    return undefined;
  }
}
