import { Connector } from "../../../../../db/engines/postgres/connector.ts";
import { BothyError } from "../../../../../schema/error.ts";
import { silentLog } from "../silent-log.ts";

/** One connection to a database. `await using` closes it. */
export interface AdminSession extends AsyncDisposable {
  rows<Row>(sql: string, params?: unknown[]): Promise<Row[]>;
  /** The schema of the app's tables. */
  home: string;
  /** Whether a pooler or a proxy stands before the server. */
  isPooled: boolean;
}

/** Logs in as the app does. */
export async function openSession(url: string): Promise<AdminSession> {
  const connector = new Connector(url, silentLog);
  const giveUp = new AbortController();
  const timer = setTimeout(() => giveUp.abort(new Error("no answer")), connector.timeoutMs);
  try {
    const { client, backend } = await connector.connect(giveUp.signal);
    return {
      rows: async (sql, params) => (await client.query(sql, params)).rows,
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
