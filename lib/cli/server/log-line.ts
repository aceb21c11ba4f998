import { stripVTControlCharacters } from "node:util";
import { readable } from "../../system/log-readable.ts";

/**
 * Formats a line of the app's output for a person. A line that is not a JSON entry of its log, as
 * from a crash, only loses the characters that could steer the terminal.
 */
export function readableLine(line: string): string {
  try {
    const { pid: _, ...entry } = JSON.parse(line);
    if (typeof entry.level === "string" && typeof entry.time === "string") {
      // Swedish writes a date as 2030-12-31.
      return `${new Date(entry.time).toLocaleDateString("sv")} ${readable(entry).trimEnd()}`;
    }
  } catch {
    // Not JSON, or not an entry that can be formatted.
  }
  return stripVTControlCharacters(line);
}
