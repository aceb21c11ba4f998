import { BothyError } from "../../schema/error.ts";

/**
 * Whether the app's code threw in order to say no, as with `httpError(403)`. Any other error is a
 * fault, after which asking again may help.
 */
export const isRefusal = (error: unknown): error is BothyError =>
  error instanceof BothyError && (error.status ?? 500) < 500;
