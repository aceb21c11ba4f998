import { BothyError } from "../../schema/error.ts";
import type { MaybePromise } from "../../schema/maybe-promise.ts";

export type Params = readonly unknown[];

/** Runs SQL that both engines understand, with `?` for parameters. */
export interface Connection {
  all<Row = Record<string, unknown>>(sql: string, params?: Params): MaybePromise<Row[]>;
  /** Rows as lists. An integer past 2^53 is sure to be exact, as a bigint or as text, only when `wide` is set. */
  values(sql: string, params?: Params, wide?: boolean): MaybePromise<unknown[][]>;
  /** The number of rows changed. */
  run(sql: string, params?: Params): MaybePromise<number>;
}

/** One commit. It holds any number of units, each of which succeeds or fails alone and is one entry of the log. */
export interface Transaction extends Connection {
  /** Any number of statements, with no parameters. */
  script(sql: string): MaybePromise<unknown>;
  beginUnit(actor: string | undefined): MaybePromise<unknown>;
  /** @internal A cheaper start, for a unit that ends with its only write, so that a failure leaves nothing to undo. */
  beginOneWrite?(actor: string | undefined): MaybePromise<unknown>;
  keepUnit(): MaybePromise<unknown>;
  undoUnit(): MaybePromise<unknown>;
  /** Writes the log up to here and takes this transaction's place in the commit order. */
  flush(): MaybePromise<unknown>;
  /** A conflict that has doomed this transaction, even if the code that met it caught the error. */
  conflict(): BothyError | undefined;
  /** The id of each unit that was kept. It is 0 for one that changed no document. */
  commit(): MaybePromise<number[]>;
  /** Never fails, and does nothing once the transaction has ended. */
  rollback(): MaybePromise<unknown>;
}

/**
 * - shared: serializable. It may run beside others, and then may conflict with them.
 * - exclusive: the only writer.
 * - schema: the only writer, and tables can be rebuilt without their references cascading.
 */
export type Mode = "shared" | "exclusive" | "schema";

export type Kind = "text" | "int" | "float" | "boolean" | "date" | "bigint" | "set" | "json";

/** A table as the database has it. */
export interface StoredTable {
  columns: Map<string, { type: string; required: boolean }>;
  indexes: Set<string>;
  logged: boolean;
}

export type EngineName = "sqlite" | "postgres";

/** The part of an engine that needs no connection. */
export interface Dialect {
  name: EngineName;
  types: Record<Kind, string>;
  /** The log's tables, as the steps of their format. */
  logFormat: string[];
  /** SQL that makes every change to a table land in the log. */
  startLogging(table: string, columns: string[]): string;
  stopLogging(table: string): string;
  /** SQL for one field of a row that the log holds as JSON. */
  fieldOfImage(image: string, field: string, kind: Kind): string;
  describe(connection: Connection): Promise<Map<string, StoredTable>>;
  /** Throws if a schema transaction has left a reference dangling. */
  checkReferences(tx: Transaction): MaybePromise<unknown>;
  /** Lets one transaction fill the tables in any order. Returns the step to run when they are full. */
  beginLoad(tx: Transaction): Promise<() => MaybePromise<unknown>>;
}

/** All that differs between SQLite and Postgres. */
export interface Engine {
  dialect: Dialect;
  /** Sees only what has been committed. */
  reader: Connection;
  /** What to put before a table's name to get past a `with` clause of that name. */
  namespace: string;
  begin(mode: Mode): Promise<Transaction>;
  /** Calls `wake` soon after any process commits, and at other times too. Returns a function that stops it. */
  watch(wake: () => void): () => void;
  /** Saves a copy to go back to, where the engine can. Returns its path. */
  snapshot(label: string): string | undefined;
  /** Drops the copies of deleted rows that the engine keeps beside its tables, where it can. */
  forgetDeleted(): Promise<void>;
  close(): Promise<void>;
}

export const quote = (name: string): string => `"${name.replaceAll('"', '""')}"`;
export const quoteText = (text: string): string => `'${text.replaceAll("'", "''")}'`;

const quotedOrComment = /('[^']*'|"[^"]*"|`[^`]*`|--.*|\/\*[\s\S]*?\*\/|\$\w*\$[\s\S]*?\$\w*\$)/;

/** Changes the parts of some SQL that are not text, quoted names or comments. */
export const mapKeywords = (sql: string, change: (part: string) => string): string =>
  sql
    .split(quotedOrComment)
    .map((part, index) => (index % 2 ? part : change(part)))
    .join("");

/** Some SQL without its text, quoted names and comments. */
export const keywordsOf = (sql: string): string =>
  sql
    .split(quotedOrComment)
    .filter((_, index) => index % 2 === 0)
    .join(" ");

const mostRemembered = 1000;

/** Remembers an answer for each statement. An app can build endlessly many, so the oldest are forgotten. */
export function perStatement<T>(compute: (sql: string) => T): (sql: string) => T {
  const known = new Map<string, T>();
  return (sql) => {
    let answer = known.get(sql);
    if (answer === undefined) {
      answer = compute(sql);
      if (known.size === mostRemembered) known.delete(known.keys().next().value as string);
      known.set(sql, answer);
    }
    return answer;
  };
}

export const hasCode = (error: unknown, ...codes: string[]): error is BothyError =>
  error instanceof BothyError && codes.includes(error.code);

export const transactionEnded = (): BothyError =>
  new BothyError(
    "E_TX_ENDED",
    "This transaction has ended. Await all that uses its ctx before `transact` returns.",
  );

/** A driver's error under the code that means the same on both engines. */
export function engineError(
  code: string,
  cause: Error,
  sql: string,
  details?: Record<string, unknown>,
): BothyError {
  const advice: Record<string, string> = {
    E_DB_FULL: "The database's disk is full. Free some space; there is no need to restart.",
    E_DB_UNAVAILABLE:
      "The database cannot be reached. Check DATABASE_URL, and that the database is up.",
  };
  const reason = cause.message || String((cause as { code?: string }).code);
  const statement = sql.trim().replace(/\s+/g, " ").slice(0, 300);
  const message = advice[code] ? `${advice[code]} (${reason})` : `${reason}, in: ${statement}`;
  return new BothyError(code, message, { cause, details, status: advice[code] ? 503 : undefined });
}
