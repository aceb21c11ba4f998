import type { AsyncLocalStorage } from "node:async_hooks";
import type { BaseSQLiteDatabase } from "drizzle-orm/sqlite-core";
import type { Counter, Histogram } from "prom-client";
import { BothyError } from "../../schema/error.ts";
import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import type { System } from "../../system/system.ts";
import { type DocInfo, documentsOf, infoOf } from "../documents/doc.ts";
import type { Connection, Engine, Transaction } from "../engines/engine.ts";
import type { Statement } from "../engines/statement.ts";

/** The type of `ctx.db`: Drizzle's query builder, the same on both engines. */
export type Db = BaseSQLiteDatabase<"async", { changes: number }>;

/** What a piece of work gets, inside the transaction that it will commit or roll back with. */
export interface Writer extends Connection, Pick<Transaction, "flush"> {
  /** One instant for the whole transaction, in milliseconds. */
  now: number;
  /** Sends a message on the bus, if and when the transaction commits. */
  publish(channel: string, payload: unknown): void;
}

export interface Message {
  channel: string;
  payload: string;
}

/** A write that waits for the next shared commit. */
export interface PendingWrite {
  actor: string | undefined;
  /** See {@link Transaction.beginOneWrite}. */
  oneWrite?: boolean;
  work(writer: Writer): unknown;
  resolve(value: unknown, txId: number): void;
  reject(error: unknown): void;
}

/** An open `transact`. */
export interface Scope {
  tx: Transaction;
  now: number;
  open: boolean;
  messages: Message[];
  /** Told the transaction's id when it has committed. */
  committed: ((txId: number) => void)[];
  /** Its last write, for which the next one waits. */
  last: Promise<unknown>;
}

/** One system's connection to its database. */
export interface Database {
  engine: Engine;
  sys: Pick<System, "schema" | "log">;
  queue: PendingWrite[];
  /** Whether the queue is being committed, or is about to be. */
  draining: boolean;
  /** Commits and `transact` calls that stopping must wait for. */
  pending: Set<Promise<unknown>>;
  closed: boolean;
  /** The `transact` whose function is running. */
  running: AsyncLocalStorage<Scope>;
  /** Called after each commit by this process, and when another may have committed. */
  watchers: Set<() => void>;
  unwatch?: () => void;
  metrics: { transactions: Counter<"outcome">; retries: Counter; commitSeconds: Histogram };
}

/** The database as one ctx sees it. */
export interface Store {
  database: Database;
  scope?: Scope;
  /** Rewrites a query so that it sees the past. */
  past?: { rewrite(statement: Statement): Promise<Statement>; txId(): Promise<number> };
  /** Collects the names of the documents that are read. */
  reads?: Set<string>;
}

export function storeOf(ctx: { store: Store }): Store {
  if (ctx?.store) return ctx.store;
  const message =
    "This ctx has no database. Pass the ctx first, and list useDb before the components that need it.";
  throw new BothyError("E_DB_MISSING", message);
}

export const closedError = (): BothyError =>
  new BothyError("E_DB_CLOSED", "The system has stopped, and its database is closed.", {
    status: 503,
  });

export function readerOf({ database, scope }: Store): Connection {
  if (scope) return scope.tx;
  if (database.closed) throw closedError();
  return database.engine.reader;
}

/** The documents that a statement may read. It errs towards too many: a field may be named like a table. */
export function docsIn({ sys }: Database, sql: string): DocInfo[] {
  const words = new Set(sql.toLowerCase().match(/\w+/g));
  return documentsOf(sys.schema)
    .map(infoOf)
    .filter(({ name }) => words.has(name.toLowerCase()));
}

/** Reads documents as this store sees them: in its transaction, or in the past. */
export function readDocs<T>(
  store: Store,
  statement: Statement,
  read: (connection: Connection, statement: Statement) => MaybePromise<T>,
): MaybePromise<T> {
  if (store.reads)
    for (const { name } of docsIn(store.database, statement.sql)) store.reads.add(name);
  if (!store.past) return read(readerOf(store), statement);
  return andThen(store.past.rewrite(statement), (rewritten) => read(readerOf(store), rewritten));
}
