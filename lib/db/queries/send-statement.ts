import { andThen, type MaybePromise } from "../../schema/maybe-promise.ts";
import { hasCode } from "../engines/errors.ts";
import { keywordsOf } from "../engines/sql-text.ts";
import type { Statement } from "../engines/statement.ts";
import { cachedBySql } from "../engines/statement-cache.ts";
import { performWrite } from "../store/perform-write.ts";
import type { StatementEffect } from "../store/statement-effect.ts";
import {
  readDocs,
  readerOf,
  type Scope,
  type StatementRunner,
  type Store,
  type Writer,
} from "../store/store.ts";
import { adaptStatement } from "./adapt-statement.ts";
import { documentsIfPortable } from "./portable.ts";
import { rethrowWithClashes } from "./statement-clashes.ts";
import { subjectsOfStatement } from "./statement-subjects.ts";

// Takes a statement from `ctx.db` to its store: a read to its connection, and a write to its
// commit. Under rules, one that fails may have met a hidden row's value, so it is tried again with
// a fence: see `Access.fenced`.

const adapting =
  <T>({ database }: Store, written: Statement, runner: StatementRunner<T>): StatementRunner<T> =>
  (connection, final) =>
    runner(connection, adaptStatement(database, final, written.sql));

const fenced = (store: Store): Store => ({ ...store, access: store.access?.fenced() });

/** What portable SQL has that can fail on a value. */
const callsRiskyFunction = cachedBySql((sql) =>
  /\b(cast|sqrt|exp|ln|log|log10|pow|power|mod|a(sin|cos|tan)h?)\s*\(/i.test(keywordsOf(sql)),
);

const mayFailOnValue = ({ database }: Store, sql: string): boolean =>
  callsRiskyFunction(sql) || !documentsIfPortable(sql, database.sys.schema);

function readUnderRules<T>(
  store: Store,
  statement: Statement,
  runner: StatementRunner<T>,
): MaybePromise<T> {
  const read = (on: Store): MaybePromise<T> =>
    readDocs(on, statement, adapting(on, statement, runner));
  // A failure ends a Postgres transaction, so there a read that could fail has its fence at once.
  if (store.scope && store.database.engine.dialect.name === "postgres") {
    return read(mayFailOnValue(store, statement.sql) ? fenced(store) : store);
  }

  function readAgain(error: unknown): MaybePromise<T> {
    if (!hasCode(error, "E_DB_QUERY")) throw error;
    return read(fenced(store));
  }
  try {
    const result = read(store);
    return result instanceof Promise ? result.catch(readAgain) : result;
  } catch (error) {
    return readAgain(error);
  }
}

export function sendRead<T>(
  store: Store,
  statement: Statement,
  runner: StatementRunner<T>,
): MaybePromise<T> {
  const { access, isLibrarySql } = store;
  if (!access) return readDocs(store, statement, adapting(store, statement, runner));
  const vetted = access.vetRead(statement, { connection: readerOf(store), isLibrarySql });
  return andThen(vetted, (safe) => readUnderRules(store, safe, runner));
}

interface WriteSetting {
  /** The user whom the log names. */
  actor: string | undefined;
  effect: StatementEffect;
}

/** Keeps the reads of a transaction waiting, until a write has been allowed or undone. */
function holdReadsUntil({ unjudged }: Scope, writing: Promise<unknown>): void {
  function release(): void {
    if (unjudged.settled === settled) unjudged.settled = undefined;
  }
  const settled = writing.then(release, release);
  unjudged.settled = settled;
}

function attemptWrite<T>(
  store: Store,
  statement: Statement,
  run: StatementRunner<T>,
  { actor, effect }: WriteSetting,
): Promise<T> {
  const checked = store.access?.forStatement(statement);
  function work(writer: Writer): MaybePromise<T> {
    if (!checked) return run(writer, statement);
    if (store.scope) holdReadsUntil(store.scope, writing);
    return checked(writer, run);
  }
  const writing = performWrite(store, work, {
    actor,
    alone: effect === "other",
    oneStatement: effect === "write" && !checked,
    subjects: () => subjectsOfStatement(store.database, statement),
  });
  return writing;
}

export function sendWrite<T>(
  store: Store,
  statement: Statement,
  runner: StatementRunner<T>,
  setting: WriteSetting,
): Promise<T> {
  const run = adapting(store, statement, runner);
  const explain = (error: unknown): Promise<never> => rethrowWithClashes(store, statement, error);
  return attemptWrite(store, statement, run, setting).catch((error) => {
    if (!store.access || !hasCode(error, "E_DB_QUERY")) return explain(error);
    return attemptWrite(fenced(store), statement, run, setting).catch(explain);
  });
}
