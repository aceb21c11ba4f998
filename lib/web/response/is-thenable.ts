/** Whether a result must be awaited. A Drizzle query that a handler returns is no `Promise`. */
export const isThenable = (result: unknown): result is PromiseLike<unknown> =>
  typeof (result as PromiseLike<unknown> | undefined)?.then === "function";
