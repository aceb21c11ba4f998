import type pg from "pg";
import { Connector } from "../../../../../db/engines/postgres/connector.ts";
import { BothyError } from "../../../../../schema/error.ts";

/** One connection to a database. `await using` closes it. */
export interface AdminSession extends AsyncDisposable {
  rows<Row>(sql: string, params?: unknown[]): Promise<Row[]>;
  /** The schema of the app's tables. */
  home: string;
  /** Whether a pooler or a proxy stands before the server. */
  isPooled: boolean;
}

/** The app gives these same warnings as it starts. */
const silentLog = { info() {}, warn() {}, error() {} };

async function rowsOf<Row>(client: pg.Client, sql: string, params?: unknown[]): Promise<Row[]> {
  return (await client.query(sql, params)).rows;
}

/** Logs in as the app does. */
export async function openSession(url: string): Promise<AdminSession> {
  const connector = new Connector(url, silentLog);
  const giveUp = new AbortController();
  const timer = setTimeout(() => giveUp.abort(new Error("no answer")), connector.timeoutMs);
  try {
    const { client, backend } = await connector.connect(giveUp.signal);
    return {
      rows: (sql, params) => rowsOf(client, sql, params),
      home: connector.schema,
      isPooled: backend === undefined,
      [Symbol.asyncDispose]: () => client.end(),
    };
  } catch (cause) {
    if (cause instanceof BothyError) throw cause;
    const { message, code } = cause as NodeJS.ErrnoException;
    throw new BothyError(
      "E_DB_UNAVAILABLE",
      `Could not connect to Postgres: ${message || code}. Check that it runs, and DATABASE_URL.`,
      { cause },
    );
  } finally {
    clearTimeout(timer);
  }
}
