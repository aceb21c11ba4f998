import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { Params } from "../engines/engine.ts";
import { performWrite } from "./perform-write.ts";
import { type HasStore, readerOf, storeOf, type Writer } from "./store.ts";

// Plain SQL, for the library's own tables. Documents are read through `readDocs` instead, which
// also serves `asOf` and live views.

/** Reads rows. On SQLite the answer is not a promise. */
export const query = <Row>(ctx: HasStore, sql: string, params?: Params): MaybePromise<Row[]> =>
  readerOf(storeOf(ctx)).all<Row>(sql, params);

/**
 * Runs statements atomically, in the ctx's transaction or else in the next group commit. After a
 * conflict, `work` runs again.
 */
export const write = <T>(ctx: HasStore, work: (writer: Writer) => MaybePromise<T>): Promise<T> =>
  performWrite(storeOf(ctx), work);

/** {@link write} for one statement. Returns the rows of its RETURNING clause. */
export const execute = <Row>(ctx: HasStore, sql: string, params?: Params): Promise<Row[]> =>
  performWrite(storeOf(ctx), (writer) => writer.all<Row>(sql, params), { oneStatement: true });
