import { BothyError } from "../../schema/error.ts";

// Each engine's own errors.ts turns its driver's errors into codes that mean the same on both.

export const hasCode = (error: unknown, ...codes: string[]): error is BothyError =>
  error instanceof BothyError && codes.includes(error.code);

export const transactionEnded = (): BothyError =>
  new BothyError(
    "E_TX_ENDED",
    "This transaction has ended. Await all that uses its ctx before `transact` returns.",
  );

/** Failures that are not the statement's fault. They get advice in its place, and a 503. */
const outageAdvice: Record<string, string> = {
  E_DB_FULL: "The database's disk is full. Free some space; there is no need to restart.",
  E_DB_UNAVAILABLE:
    "The database cannot be reached. Check DATABASE_URL, and that the database is up.",
};

const mostSqlCharacters = 300;

/**
 * A driver's error, under one of our codes. `details.fields` names a broken constraint's fields.
 */
export function engineError(
  code: string,
  cause: Error,
  sql: string,
  details?: Record<string, unknown>,
): BothyError {
  // A refused connection can arrive as an AggregateError, which has a code and no message.
  const reason = cause.message || String((cause as { code?: string }).code);
  const advice = outageAdvice[code];
  if (advice) return new BothyError(code, `${advice} (${reason})`, { cause, details, status: 503 });

  const statement = sql.trim().replace(/\s+/g, " ").slice(0, mostSqlCharacters);
  return new BothyError(code, `${reason}, in: ${statement}`, { cause, details });
}

/** The `details` of an E_TX_UNIQUE, for the one key that an engine names. */
export const clashDetails = (table: string, fields: string[]): Record<string, unknown> => ({
  table,
  fields,
  clashes: [{ table, fields }],
});

/**
 * Says that a statement took longer than `patienceMs`, or that a group commit keeps meeting
 * conflicts. The app never sees it: the write is tried again.
 */
export class HeldUp extends Error {
  readonly reason: "slow" | "conflict";

  constructor(reason: HeldUp["reason"], cause: BothyError) {
    super(cause.message, { cause });
    this.reason = reason;
  }
}

export function closedError(): BothyError {
  const message = "The system has stopped, and its database is closed.";
  return new BothyError("E_DB_CLOSED", message, { status: 503 });
}
