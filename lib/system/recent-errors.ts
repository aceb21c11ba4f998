// The last errors that were logged, kept in memory for the dashboard.

import type { LogEntry } from "./log-entry.ts";
import { perSystem } from "./per-system.ts";
import type { System } from "./system.ts";

const maxErrorsKept = 50;

const newErrorList = (): LogEntry[] => [];

/** Returns the last errors that this system logged, oldest first. The list changes in place. */
export const recentErrors = (ctx: System): LogEntry[] => perSystem(ctx, newErrorList);

/** Adds an entry to such a list, and drops the oldest if the list is full. */
export function keepError(errors: LogEntry[], entry: LogEntry): void {
  errors.push(entry);
  if (errors.length > maxErrorsKept) errors.shift();
}
