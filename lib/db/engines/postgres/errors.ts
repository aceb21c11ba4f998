import pg from "pg";
import { BothyError } from "../../../schema/error.ts";
import { clashDetails, engineError } from "../errors.ts";

/** Postgres's error codes (SQLSTATE), under the names that its manual gives them. */
const uniqueViolation = "23505";
const foreignKeyViolation = "23503";
const serializationFailure = "40001";
const deadlockDetected = "40P01";
const protocolViolation = "08P01";
const diskFull = "53100";
const readOnlyTransaction = "25006";
const characterNotInRepertoire = "22021";

/** Codes that start with one of these mean that no statement could have run. */
const outagePrefixes = [
  "08", // The connection failed.
  "25P03", // The server ended a transaction that was idle for too long.
  "25P04", // Or one that took too long.
  "28", // The user or password is wrong.
  "3D", // There is no such database.
  "53300", // There are too many connections.
  "57P", // The server is starting or stopping.
];

/**
 * From a detail like `Key ("teamId", "userId")=(a, b) already exists.` As on SQLite, an index on an
 * expression gives none.
 */
const fieldsInDetail = (detail: string): string[] =>
  /^[^(]*\(([\w", ]*)\)=/.exec(detail)?.[1]?.replaceAll('"', "").split(", ") ?? [];

/** Whether the server, or a pooler, refused a connection only because it has its fill of them. */
export const isTooManyConnections = (error: unknown): boolean =>
  error instanceof pg.DatabaseError &&
  (error.code === "53300" || /no more connections allowed|max client/i.test(error.message));

/** Whether a server was reached, and would not let this client in. */
export const isLoginRefused = (error: unknown): boolean =>
  isTooManyConnections(error) ||
  (error instanceof pg.DatabaseError && /^28/.test(error.code ?? ""));

export const isReadOnly = (error: unknown): boolean =>
  error instanceof pg.DatabaseError && error.code === readOnlyTransaction;

const readOnlyAdvice =
  "The database takes no writes. It may be a replica, or its provider may have set " +
  "default_transaction_read_only because it is full.";

/** An error of pg, as one of ours. */
export function fromPostgresError(error: unknown, sql: string): BothyError {
  if (error instanceof BothyError) return error;
  if (!(error instanceof pg.DatabaseError)) {
    // pg could not write the statement out, as with a circular value, or else the network failed.
    // Node's own errors, such as that for a bad URL, have a code.
    const isBadValue = [TypeError, RangeError].some(
      (type) => error instanceof type && !("code" in error),
    );
    return engineError(isBadValue ? "E_DB_QUERY" : "E_DB_UNAVAILABLE", error as Error, sql);
  }
  const { code = "", detail = "", table = "" } = error;
  switch (code) {
    case uniqueViolation:
      return engineError("E_TX_UNIQUE", error, sql, clashDetails(table, fieldsInDetail(detail)));
    case foreignKeyViolation:
      return engineError("E_TX_REF", error, sql, { fields: fieldsInDetail(detail) });
    case serializationFailure:
    case deadlockDetected:
      return engineError("E_TX_CONFLICT", error, sql);
    case diskFull:
      return engineError("E_DB_FULL", error, sql);
    case readOnlyTransaction: {
      const message = `${readOnlyAdvice} (${error.message})`;
      return new BothyError("E_DB_UNAVAILABLE", message, { cause: error, status: 503 });
    }
    case characterNotInRepertoire:
      return new BothyError("E_DB_QUERY", "Text cannot hold a NUL character.", { status: 400 });
  }
  // A pooler uses this code for its own outages, but names no routine of the server's.
  const isBadStatement = code === protocolViolation && error.routine !== undefined;
  const isOutage = !isBadStatement && outagePrefixes.some((prefix) => code.startsWith(prefix));
  return engineError(isOutage ? "E_DB_UNAVAILABLE" : "E_DB_QUERY", error, sql);
}
