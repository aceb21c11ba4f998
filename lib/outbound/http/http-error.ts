import type { HTTPError } from "ky";

/** Whether `ctx.http` threw this for a status outside 2xx. It then has `response`, and the parsed body as `data`. */
export const isHttpError = (error: unknown): error is HTTPError =>
  error instanceof Error && error.name === "HTTPError";
