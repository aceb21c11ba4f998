import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { Params } from "../engines/engine.ts";
import { perform } from "./commit.ts";
import { readerOf, type Store, storeOf, type Writer } from "./store.ts";

export type { Writer };

/** Any ctx that has a database. */
export type HasStore = { store: Store };

/** Reads the library's own tables. On SQLite the answer is not a promise. */
export const query = <Row>(ctx: HasStore, sql: string, params?: Params): MaybePromise<Row[]> =>
  readerOf(storeOf(ctx)).all<Row>(sql, params);

/** Runs statements atomically, in the shared commit or the ctx's transaction. After a conflict, `work` runs again. */
export const write = <T>(ctx: HasStore, work: (writer: Writer) => MaybePromise<T>): Promise<T> =>
  perform(storeOf(ctx), undefined, work);

/** {@link write} for one statement. Gives the rows of its RETURNING clause. */
export const execute = <Row>(ctx: HasStore, sql: string, params?: Params): Promise<Row[]> =>
  write(ctx, (writer) => writer.all<Row>(sql, params));
