// The timeouts that one transaction sets for itself, and the errors that come of them.
//
// The app's statements never run under a `lock_timeout` of ours. A trigger with `exception when
// others` would catch its error, and go on without its own write. Nothing catches the other's.

export const limitLockWaits = (ms: number): string => `set local lock_timeout = ${Math.ceil(ms)}`;
export const limitStatements = (ms: number): string => `set local statement_timeout = ${ms}`;

/** Undoes one of the above. `settings` are those that the connection wants in every transaction. */
export const resetTimeout = (
  name: "lock_timeout" | "statement_timeout",
  settings: string[],
): string[] => [
  `set local ${name} to default`,
  ...settings.filter((setting) => setting.includes(name)),
];

const stateOf = (error: unknown): unknown => Object(Object(error).cause).code;

export const isLockTimeout = (error: unknown): boolean => stateOf(error) === "55P03";

/** Whether a statement was stopped, by its timeout or on request. */
export const wasCancelled = (error: unknown): boolean => stateOf(error) === "57014";
