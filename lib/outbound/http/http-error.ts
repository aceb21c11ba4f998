import type { HTTPError } from "ky";

// This file imports only a type from ky, and goes by the error's name, so that ky stays unloaded.

/**
 * Whether `ctx.http` threw this error for a status outside 2xx. The error then has `response`, and
 * the parsed body as `data`.
 */
export const isHttpError = (error: unknown): error is HTTPError =>
  error instanceof Error && error.name === "HTTPError";
