import type { Patience } from "../engine.ts";

// The timeouts that one transaction sets for itself, and the errors that come of them.

export const waitForLocks = (ms: number): string => `set local lock_timeout = ${Math.ceil(ms)}`;

export const limitsOf = ({ lockMs, statementMs }: Patience): string[] => [
  waitForLocks(lockMs),
  ...(statementMs ? [`set local statement_timeout = ${statementMs}`] : []),
];

/** Undoes the above. `settings` are those that the connection wants in every transaction. */
export const withoutLimits = (settings: string[]): string[] => [
  "set local lock_timeout to default",
  "set local statement_timeout to default",
  ...settings.filter((setting) => setting.includes("_timeout")),
];

const causeOf = (error: unknown): { code?: string; routine?: string } =>
  Object(Object(error).cause);

/** The app's own NOWAIT fails with the same code, but in another routine. */
export function isLockTimeout(error: unknown): boolean {
  const { code, routine } = causeOf(error);
  return code === "55P03" && routine === "ProcessInterrupts";
}

/** Whether a statement was stopped, by its timeout or on request. */
export const wasCancelled = (error: unknown): boolean => causeOf(error).code === "57014";
