import type { Logger } from "pino";
import type { BothyError } from "../../schema/error.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { Heartbeats } from "./heartbeats.ts";
import type {
  ChooseColumn,
  ColumnChange,
  Rebuild,
  SoughtNames,
  StoredDefinition,
  StoredTable,
  StoredTables,
} from "./stored-tables.ts";

// The interface that sqlite/ and postgres/ implement. The rest of the library sees only this, and
// writes SQL that both engines understand, with `?` for parameters.

export type Params = readonly unknown[];

/** Runs statements. SQLite answers at once, and Postgres with a promise. */
export interface Connection {
  /** Returns the rows as objects. For `wide`, see `values`. */
  all<Row = Record<string, unknown>>(
    sql: string,
    params?: Params,
    wide?: boolean,
  ): MaybePromise<Row[]>;
  /**
   * Returns the rows as lists. Set `wide` where an integer may be past 2^53: it then arrives
   * exactly, as a bigint, or past 64 bits as text.
   */
  values(sql: string, params?: Params, wide?: boolean): MaybePromise<unknown[][]>;
  /** Returns the number of rows changed. */
  run(sql: string, params?: Params): MaybePromise<number>;
  /** @internal Only outside a transaction, and where each statement costs a round trip. */
  gathered?: GatheredReads;
}

/**
 * @internal Cheaper forms of `Connection.values`, by which reads that wait at the same time can
 * share a statement. Each still gets rows of its own, which were read after it asked.
 */
export interface GatheredReads {
  /** For a select whose answer follows from the data and its parameters alone. */
  values(sql: string, params: Params, wide: boolean): Promise<unknown[][]>;
  /** For `select a, b from … id = ?`: bare columns, at most one row, and no other parameter. */
  valuesById(sql: string, id: string, wide: boolean): Promise<unknown[][]>;
}

/** @internal A table, and the columns to fill: quoted, and with commas between them. */
export interface RowTarget {
  name: string;
  columns: string;
}

/** @internal A row to insert, and the user whom the log names for it. */
export interface NewRow {
  values: Params;
  actor: string | undefined;
}

/**
 * One transaction of the engine, from BEGIN to COMMIT. To share the cost of a commit, it can hold
 * many of the app's transactions. Each of those is a *unit*: it succeeds or fails alone, and is one
 * entry of the log.
 */
export interface Transaction extends Connection {
  /** Runs any number of statements, with no parameters. */
  script(sql: string): MaybePromise<unknown>;
  /** Starts a unit, at once on both engines. `actor` is the user whom the log names for it. */
  beginUnit(actor: string | undefined): MaybePromise<unknown>;
  /**
   * @internal A cheaper `beginUnit`, for a unit whose last statement is its only write. A failed
   * statement undoes itself, so such a unit needs no savepoint.
   */
  beginOneWrite?(actor: string | undefined): void;
  /**
   * @internal Inserts and keeps a unit for each row, in order, at less cost than one by one.
   * Returns false if it has stored none: one was refused, or the table is not fit for this and
   * `buildRows` was not called.
   */
  insertUnits?(target: RowTarget, buildRows: () => NewRow[]): boolean;
  /** Ends the unit, and keeps its changes for the commit. */
  keepUnit(): MaybePromise<unknown>;
  /** Ends the unit, and undoes its changes. */
  undoUnit(): MaybePromise<unknown>;
  /**
   * Writes the log's rows for the changes so far, which Postgres would otherwise write at commit.
   * From then on, no other transaction can commit before this one.
   */
  flush(): MaybePromise<unknown>;
  /** @internal Set where each answer costs a round trip to a server. */
  pipeline?: Pipeline;
  /** A conflict that has doomed this transaction, even if the code that met it caught the error. */
  conflict(): BothyError | undefined;
  /** @internal Dooms it with a conflict that the engine took for something else. */
  noteConflict?(conflict: BothyError): void;
  /** Returns the log's id for each unit that was kept, or 0 where the unit changed no document. */
  commit(): MaybePromise<number[]>;
  /** Never fails, and does nothing once the transaction has ended. */
  rollback(): MaybePromise<unknown>;
}

/**
 * @internal Ways to spare a transaction round trips. A *deferred* statement waits for the next
 * trip. If one fails, the transaction is lost, and every later statement throws its error.
 */
export interface Pipeline {
  /** Defers its statements. Their promises resolve after the trip, and never if it fails. */
  later: Connection;
  countDeferred(): number;
  /** Makes a round trip for the deferred statements, if there are any. */
  send(): Promise<unknown>;
  /** Runs statements about savepoints. They are deferred if they cannot fail. */
  control(...statements: string[]): MaybePromise<unknown>;
  /** A deferred `flush`. */
  deferFlush(): void;
  /** The deferred statement that failed, with its unit's place among all that were begun. */
  failure(): { error: Error; unit: number | undefined } | undefined;
  /** Makes the statements that are under way fail. */
  interrupt(): void;
}

/**
 * - shared: serializable. It may run beside other writers, and then may conflict with them.
 * - upkeep: for the library's own tables. It runs beside shared writers, and is not serializable.
 * - exclusive: the only writer.
 * - schema: the only writer, and tables can be rebuilt without their references cascading.
 */
export type TransactionMode = "shared" | "upkeep" | "exclusive" | "schema";

export interface BeginOptions {
  /** Set it if every unit will change only a few rows, which makes them cheaper to undo. */
  small?: boolean;
  /**
   * Set it for one unit whose statements may take long. SQLite then runs it in a thread. What it
   * cannot do there is reported as a conflict, and must be tried again without this.
   */
  long?: boolean;

  // The rest are for an engine whose writers run side by side.

  /** A connection is kept for the group commit. */
  isGroupCommit?: boolean;
  /** A statement that waits or works for longer than this throws `HeldUp`. */
  patienceMs?: number;

  // Reservations, which keep a shared transaction from conflicts. If one cannot be had soon, the
  // transaction begins with none.

  /** Waits for the end of others that have this set, in any process. */
  inTurn?: boolean;
  /** Statements that lock rows or tables. */
  locks?: { sql: string; params: Params }[];
}

/**
 * How a field is stored. documents/field-kinds.ts chooses the kind for a Zod schema. Whatever
 * depends on the kind is in a `Record<Kind, …>`, so the compiler lists what a new kind needs.
 */
export type Kind = "text" | "int" | "float" | "boolean" | "date" | "bigint" | "set" | "json";

export type EngineName = "sqlite" | "postgres";

/** A document's table, with the kind of each field. */
export interface TableFields {
  name: string;
  fields: { name: string; kind: string }[];
}

/** A column that holds the ids of a table's rows. */
export interface TableRef {
  table: string;
  column: string;
  target: string;
}

/**
 * - plain: its result follows from its arguments and the time.
 * - random: each call may give another result.
 * - unknown: it may be the app's own, and so may also read any table.
 */
export type FunctionKind = "plain" | "random" | "unknown";

/** The part of an engine that needs no connection of its own. */
export interface Dialect {
  name: EngineName;
  /** The column type for each kind of field. */
  types: Record<Kind, string>;
  /** The log's tables, as a list of upgrades. See store/library-tables.ts. */
  logFormat: string[];
  /**
   * SQL that gives a table the triggers which write its every change to the log, or brings them up
   * to date. It is empty if they are as they should be.
   */
  startLogging(connection: Connection, table: string, stored: StoredTable): MaybePromise<string>;
  /** SQL that drops those triggers. */
  stopLogging(table: string): string;
  /** A `?` that is compared and sorted as a column of this kind would be. */
  paramOfKind(kind: Kind): string;
  /** The views, functions and the like that have any of these names, which are in lower case. */
  definitionsOf(connection: Connection, names: SoughtNames): Promise<StoredDefinition[]>;
  /** SQL for one field of an image, which is a row that the log holds as JSON. */
  fieldOfImage(image: string, field: string, kind: Kind): string;
  /**
   * SQL for the `seq` of the first or the last row that the log has for the document of its row
   * `row`, counting from or up to `seq`. It uses the index by document, whatever the statistics
   * say. Only the rows `e` that meet `condition` count.
   */
  seqOfDocument(row: string, end: "first" | "last", seq: string, condition?: string): string;
  /**
   * Frees the room of rows that updates have replaced in the log, on an engine that keeps them, if
   * `deadBytes` is worth it. `shrink` also gives the room back to the disk, under a brief lock.
   */
  vacuumLog?(connection: Connection, deadBytes: number, how: { shrink: boolean }): Promise<void>;
  /**
   * SQL that deletes the row with the id `?` and all that it cascades to, on an engine that would
   * otherwise check references before the cascade has ended.
   */
  deleteWithCascade?(table: string, cascades: TableRef[]): string;
  /** Tells what a name in lower case is where a bracket follows it. A keyword counts as plain. */
  kindsOfFunctions(connection: Connection): Promise<(name: string) => FunctionKind>;
  /** All the tables, or `only` the one of that name. */
  describe(connection: Connection, only?: string): Promise<StoredTables>;
  /** Changes a column in a schema transaction, and leaves the rest of its table as it is. */
  alterColumn(tx: Transaction, table: string, column: string, change: ColumnChange): Promise<void>;
  /** Runs a migration's rebuild of a table, on the engine whose migrations have them. */
  rebuild?(tx: Transaction, statements: Rebuild, choose: ChooseColumn): Promise<void>;
  /** Calls `run`, which runs a migration's `sql`, without what rebuilds have left in its way. */
  makeWayFor?(tx: Transaction, sql: string, run: () => Promise<void>): Promise<void>;
  /**
   * Makes a statement from `ctx.db`, with its values, mean the same as on the other engine.
   * Postgres does so only when it is given the statement's `documents`.
   */
  adapt(sql: string, params: Params, documents?: TableFields[]): { sql: string; params: Params };
  /** If a migration failed because some rows have no value for a required column, that column. */
  unfilledColumn(failure: Error): { table: string; column: string } | undefined;
  /** Throws if a schema transaction has left a reference dangling. */
  checkReferences(tx: Transaction): MaybePromise<unknown>;
  /**
   * Lets a schema transaction fill the tables in any order, whatever their references. Returns the
   * function to call when they are full, which checks the references.
   */
  beginLoad(tx: Transaction): Promise<() => MaybePromise<unknown>>;
}

export type EngineLog = Record<"info" | "warn" | "error", (message: string) => void>;

export interface EngineOptions {
  /** The most connections to open to a server. */
  connections: number;
  log: EngineLog;
}

/** Counts of a process's connections to a server, and of the work that waits for one. */
export type ConnectionUse = Record<"inUse" | "idle" | "waiting" | "limit", number>;

/** Is given the names of the app's tables, and the SQL of its migrations. */
export type GuardTables = (tables: string[], migrations: string[]) => Promise<void>;

/** An open database. All that differs between SQLite and Postgres is behind this. */
export interface Engine {
  dialect: Dialect;
  /** Sees only what has been committed. */
  reader: Connection;
  /**
   * @internal Like `reader`, for a statement that may take long. It is set on an engine whose
   * `reader` holds up the event loop.
   */
  longReader?: Connection;
  /** A prefix that makes a name mean the real table, even where a `with` clause has that name. */
  namespace: string;
  begin(mode: TransactionMode, options?: BeginOptions): Promise<Transaction>;
  /** @internal */
  heartbeats: Heartbeats;
  /**
   * Calls `wake` soon after any process commits, and possibly at other times too. Returns a
   * function that stops the calls.
   */
  watch(wake: () => void): () => void;
  /** Saves a copy of the database to go back to, where the engine can. Returns the copy's path. */
  snapshot(label: string): string | undefined;
  /**
   * Drops the copies of deleted rows that the engine keeps beside its tables, if it is one that
   * can. Returns false if another connection was in the way.
   */
  forgetDeleted?(): Promise<boolean>;
  /**
   * @internal Await it between the statements of a long transaction. It lets other requests in, and
   * keeps the commit short. It is set on an engine that holds up the event loop.
   */
  betweenSlices?(): Promise<void>;
  /** @internal From now on, gives freed space back to the disk, if that is the engine's job. */
  giveSpaceBack?(log: Logger): void;
  /**
   * @internal Says that rows are shrinking by about so many bytes. Returns true if the engine will
   * get that room back by itself. If not, store the rows anew, by setting their key. That merges
   * their pages, but can leave pieces of rows behind that a later erasure misses.
   */
  takesOnSlack?(bytes: number): boolean;
  /** @internal Throws within seconds if the server is away. It waits for no other work. */
  checkHealth?(): Promise<void>;
  /** @internal */
  connectionUse?(): ConnectionUse;
  /**
   * @internal Call it at the start of a schema transaction, and its result at the end. That closes
   * the tables to those whom a server lets into every new table.
   */
  guardTables?(tx: Transaction): Promise<GuardTables>;
  close(): Promise<void>;
}
