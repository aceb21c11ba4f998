import { BothyError } from "../../schema/error.ts";

/** An answer that cannot be sent. The client gets a 500, and only the log gets the message. */
export const invalidResponse = (message: string, details?: Record<string, unknown>): BothyError =>
  new BothyError("E_RESPONSE_INVALID", message, { details });

/** Throws unless a number can be the status of a finished answer. */
export function checkStatus(status: number): void {
  if (Number.isInteger(status) && status >= 200 && status <= 599) return;
  throw invalidResponse(`${status} is not a status to answer with. Use one from 200 to 599.`);
}

/** Names a value's type for a message, and shows nothing of what it holds. */
export function typeNameOf(value: unknown): string {
  if (typeof value !== "object" || value === null) return value === null ? "null" : typeof value;
  return value.constructor?.name || Object.prototype.toString.call(value).slice(8, -1);
}
