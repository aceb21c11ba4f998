import type { AsyncLocalStorage } from "node:async_hooks";
import type { BaseSQLiteDatabase } from "drizzle-orm/sqlite-core";
import type { Counter, Histogram } from "prom-client";
import { BothyError } from "../../schema/error.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { System } from "../../system/system.ts";
import { type DocInfo, documentsOf, infoOf } from "../documents/doc-info.ts";
import type { Connection, Engine, RowTarget, Transaction } from "../engines/engine.ts";
import { closedError, transactionEnded } from "../engines/errors.ts";
import { unsealing } from "../engines/sql-parts.ts";
import type { Statement } from "../engines/statement.ts";
import type { Access, ReadLimits } from "./access.ts";
import type { Batch } from "./batch.ts";
import type { Subject } from "./subjects.ts";

// A system has one Database. Each ctx has a Store, which is its view of that database: the present,
// the inside of a `transact` (a Scope), or the past. This file says which connection a store reads
// from and whether it may write. perform-write.ts is the way in for writes.

/** The type of `ctx.db`: Drizzle's query builder, the same on both engines. */
export type Db = BaseSQLiteDatabase<"async", { changes: number }>;

/** The database as one ctx sees it. */
export interface Store {
  database: Database;
  /** Set inside `transact`. */
  scope?: Scope;
  /** Set by `asOf`. */
  past?: Past;
  /** Set while a live view renders. */
  reads?: ReadTracker;
  /** Set where the rules hold. */
  access?: Access;
  /** Lets SQL from `ctx.db` name the library's tables that the rules would otherwise close. */
  isLibrarySql?: boolean;
  /** Called when a write through this store has been committed. */
  onWritten?: () => void;
}

/** Is told what a live view reads, before the read is made. See ../following/. */
export interface ReadTracker {
  /** Notes a read of the log, about one document or about all of a table. */
  noteLogRead(table: string, id?: string): void;
  noteWrite(): void;
  /** Notes a statement and what the rules add to it, and returns the connection to run it on. */
  connectionFor(store: Store, statement: Statement, limits?: ReadLimits): Connection;
}

/** One system's open database, and the work that is under way on it. */
export interface Database {
  engine: Engine;
  sys: Pick<System, "schema" | "log">;
  /** Until when, by `performance.now`, group commits take turns with other processes'. */
  takesTurnsUntil: number;
  /** Group commits and `transact` calls, which closing must wait for. */
  unfinished: Set<Promise<unknown>>;
  closed: boolean;
  /** The scope of the `transact` whose function led to the running code, if any. */
  runningScope: AsyncLocalStorage<Scope>;
  /** Called after each commit by this process, and whenever another may have committed. */
  watchers: Set<() => void>;
  /** Stops the engine's watch for commits. It is set while there are watchers. */
  stopWatching?: () => void;
  /**
   * Removes the files that nothing names: any, or only those that an erasure has cast doubt on. It
   * never fails, and a long sweep goes on after it resolves. See ../files/keep-swept.ts.
   */
  sweepFiles?: Record<"all" | "doubted", () => Promise<void>>;
  metrics: { transactions: Counter<"outcome">; retries: Counter; commitSeconds: Histogram };
}

/** What a write works with, inside the transaction that it will commit or roll back with. */
export interface Writer extends Connection, Pick<Transaction, "flush"> {
  /** @internal */
  noteConflict?: Transaction["noteConflict"];
  /** One instant for the whole transaction, in milliseconds. */
  now: number;
  /** Sends a message on the bus, if and when the transaction commits. */
  publish(channel: string, payload: unknown): void;
  /** @internal Set where the write may go on without waiting for its statements' answers. */
  batch?: Batch;
}

/** A message on the bus. */
export interface BusMessage {
  channel: string;
  /** As JSON. */
  payload: string;
}

/** @internal A write that only inserts one row. */
export interface NewDocument {
  target: RowTarget;
  /** Returns the row's values and what the work would return, or throws what the work would. */
  build(now: number): { values: unknown[]; result: unknown };
}

/** What a write tells of itself, so that it can be run in the cheapest way. */
export interface WriteTraits {
  /** The work's last statement is its only write. See {@link Transaction.beginOneWrite}. */
  oneWrite?: boolean;
  /** The work sends one statement, as soon as it is called, and no more. */
  oneStatement?: boolean;
  /** The work changes only a few rows. */
  small?: boolean;
  /** @internal Another way to do the work, which can share a statement. See insert-together.ts. */
  newDocument?: NewDocument;
  /** The work could affect other writes in its commit, and so gets one to itself. */
  alone?: boolean;
  /** The documents that the work names. It must not throw, and is seldom called on SQLite. */
  subjects?(): Subject[];
}

/**
 * Why a write is put off.
 *
 * - locked: one of its subjects is locked.
 * - slow: one of its statements took long, at work or on a lock that is not a subject's.
 * - conflict: its group kept meeting conflicts.
 * - follows: it must come after a write that is put off.
 */
export type Delay = "locked" | "slow" | "conflict" | "follows";

/** A write that waits for the next group commit, in which it will be one unit. */
export interface PendingWrite {
  actor: string | undefined;
  traits: WriteTraits;
  /** Kept from the first call of `traits.subjects`. */
  subjects: Subject[] | undefined;
  /** Set if it was held up aside from the queue, which then need not find that out again. */
  delay?: Delay;
  /** When it first met a lock, by `performance.now`. */
  lockedSince?: number;
  work(writer: Writer): unknown;
  /** Called after the commit, with what `work` returned. `txId` is 0 if nothing was logged. */
  onCommitted(value: unknown, txId: number): void;
  onFailed(error: unknown): void;
}

/** One call of `transact`. A nested call has its own scope, on the same transaction. */
export interface Scope {
  tx: Transaction;
  /** When the transaction began, in milliseconds. */
  now: number;
  /** False once the function has returned, thrown or timed out. */
  isOpen: boolean;
  /** What to send on the bus if the transaction commits. */
  messages: BusMessage[];
  /** Each is called with the transaction's id, after the commit, and is awaited. */
  onCommit: ((txId: number) => MaybePromise<void>)[];
  /** The traits of its writes. After a conflict, a later attempt locks their subjects. */
  writes: WriteTraits[];
  /** Whether it, or a scope around it, has timed out. Its work may still be running. */
  isAbandoned(): boolean;
  /** 1 for the outermost. */
  depth: number;
  /** The statement, in any scope of the transaction, that has run and may yet be refused. */
  unjudged: { settled?: Promise<unknown> };
  /** Writes take turns, so that their savepoints nest. The next one waits for this promise. */
  lastWrite: Promise<unknown>;
}

/** A moment in the past. */
export interface Past {
  /** The last transaction that can be seen. */
  txId(): Promise<number>;
  /** Turns a query into one that sees the documents as they were, and says if it may take long. */
  rewrite(statement: Statement, limits?: ReadLimits): Promise<Statement & { mayBeLong?: boolean }>;
}

/** Any ctx that has a database. */
export type HasStore = { store: Store };

export function storeOf(ctx: HasStore): Store {
  if (ctx?.store) return ctx.store;
  throw new BothyError(
    "E_DB_MISSING",
    "This ctx has no database. " +
      "Pass the ctx first, and list useDb before the components that need it.",
  );
}

/** A stand-in for a ctx that sees the committed present, outside any `transact` or `asOf`. */
export const outsideAnyScope = (database: Database): HasStore => ({ store: { database } });

/** The connection that a store reads from. Inside `transact`, it sees the transaction's writes. */
export function readerOf({ database, scope }: Store): Connection {
  if (scope) return scope.tx;
  if (database.closed) throw closedError();
  return database.engine.reader;
}

/** Where to read what has been committed with a statement that may take long. */
export function longReaderOf(database: Database): Connection {
  const reader = readerOf({ database });
  return database.engine.longReader ?? reader;
}

export function checkWritable({ database, scope, past }: Store): void {
  if (past) {
    const message = "A ctx from asOf cannot write. Use the ctx that it was made from.";
    throw new BothyError("E_TX_READ_ONLY", message);
  }
  if (scope && !scope.isOpen) throw transactionEnded();
  if (!scope && database.closed) throw closedError();

  const runningScope = database.runningScope.getStore();
  if (runningScope?.isOpen && runningScope !== scope) {
    throw new BothyError(
      "E_TX_OUTER_CTX",
      "A write inside transact used the outer ctx, and would have waited for ever. " +
        "Use the ctx that the function is given: transact(ctx, (tx) => submitTx(tx, …)).",
    );
  }
}

/**
 * The documents whose names are among a statement's words. That may be more than it reads, since a
 * field can be named like a table.
 */
export function docsNamedIn({ sys }: Database, sql: string): DocInfo[] {
  const words = new Set(sql.toLowerCase().match(/\w+/g));
  return documentsOf(sys.schema)
    .map(infoOf)
    .filter(({ name }) => words.has(name.toLowerCase()));
}

/** Runs a statement, and makes something of its result. */
export type StatementRunner<T> = (connection: Connection, statement: Statement) => MaybePromise<T>;

/** Every read of documents comes through here, to see them as its store does. */
export function readDocs<T>(
  store: Store,
  statement: Statement,
  runner: StatementRunner<T>,
): MaybePromise<T> {
  const { database, past, access } = store;
  // A write that may yet be refused must not be seen, nor grant a right.
  const unjudged = store.scope?.unjudged.settled;
  if (unjudged) return unjudged.then(() => readDocs(store, statement, runner));

  const limits = access?.limitsOn(statement.sql);
  const connection = store.reads?.connectionFor(store, statement, limits) ?? readerOf(store);
  const read: StatementRunner<T> = limits
    ? (on, final) => runner(unsealing(on, database.engine.dialect.name), final)
    : runner;
  if (!past) return read(connection, limits ? limits.applyTo(statement) : statement);
  return past.rewrite(statement, limits).then(async (rewritten) => {
    if (!rewritten.mayBeLong) return read(connection, rewritten);
    const result = await read(longReaderOf(database), rewritten);
    // This throws if pruning passed the moment while the read was waiting to start.
    await past.txId();
    return result;
  });
}
