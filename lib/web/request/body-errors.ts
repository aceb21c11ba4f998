import { BothyError } from "../../schema/error.ts";

/** A 400 for a body that cannot be parsed. */
export const malformedBody = (message: string, cause?: unknown): BothyError =>
  new BothyError("E_BODY_MALFORMED", message, { status: 400, cause });

export const malformedMultipart = (cause?: unknown): BothyError =>
  malformedBody("This is not a valid multipart form.", cause);

/** A 413 for a body past the route's limit. */
export function bodyTooLarge(limitBytes: number): BothyError {
  const limit = limitBytes.toLocaleString("en");
  const message = `The request is too large. The limit is ${limit} bytes.`;
  return new BothyError("E_BODY_TOO_LARGE", message, { status: 413 });
}

/** A 400 for a form or a query past `MAX_FORM_FIELDS`. */
export const tooManyFields = (limit: number): BothyError =>
  new BothyError("E_TOO_MANY_FIELDS", `There are more than ${limit} fields.`, { status: 400 });

/** A 415 for a body of the wrong content type. */
export function unsupportedType(
  sent: string,
  wanted: readonly string[],
  details?: Record<string, unknown>,
): BothyError {
  const message = `The Content-Type must be ${wanted.join(" or ")}, not ${JSON.stringify(sent)}.`;
  return new BothyError("E_MEDIA_TYPE", message, { status: 415, details });
}

/** Turns a failed read of the body into a 400, since the fault is the client's. */
export function throwCutOff(cause: unknown): never {
  if (cause instanceof BothyError) throw cause;
  throw malformedBody("The request ended before its body did.", cause);
}
