import { stripVTControlCharacters } from "node:util";
import { readable } from "../../system/log-readable.ts";

/** A line that the app printed, for a person. What is not an entry of its log, such as a crash, stays as it is. */
export function readableLine(line: string): string {
  try {
    const { pid: _, ...entry } = JSON.parse(line);
    if (typeof entry.level === "string" && typeof entry.time === "string") {
      // Swedish writes a date as 2030-12-31.
      return `${new Date(entry.time).toLocaleDateString("sv")} ${readable(entry).trimEnd()}`;
    }
  } catch {}
  return stripVTControlCharacters(line);
}
