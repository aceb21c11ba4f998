/**
 * A value that is usually there at once. SQLite's answers and most schema checks are, and a page
 * should not pay for a promise at each of them.
 */
export type MaybePromise<T> = T | Promise<T>;

/** Like `then`, but calls `next` at once where the value is not a promise. */
export const andThen = <A, B>(
  value: MaybePromise<A>,
  next: (value: A) => MaybePromise<B>,
): MaybePromise<B> => (value instanceof Promise ? value.then(next) : next(value));
