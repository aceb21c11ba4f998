import pg from "pg";
import type { Connection, Heartbeats } from "../engine.ts";
import { fromPostgresError } from "./errors.ts";
import type { SilenceWatch } from "./silent-connections.ts";

// Each heartbeat is a row of `_bothy_leases`. It is written on a connection that does nothing else,
// and without the lock on `_bothy_meta` that every other write takes, so it waits for no writer.

const prefix = "heartbeat:";

/** After this long the connection is replaced. A broken network could hold it for many minutes. */
const timeoutMs = 2000;

/** For the pool that {@link postgresHeartbeats} writes through. */
export const heartbeatPoolConfig: pg.PoolConfig = {
  max: 1,
  connectionTimeoutMillis: timeoutMs,
  query_timeout: timeoutMs,
};

/** Stores heartbeats, and deletes all that have run out. Such a script cannot have parameters. */
function storeSql(beats: Map<string, number>): string {
  const rows = [...beats].map(
    ([holder, aliveUntil]) => `(${pg.escapeLiteral(prefix + holder)}, '', ${aliveUntil})`,
  );
  return `set transaction isolation level read committed;
    set local statement_timeout = ${timeoutMs};
    set local synchronous_commit = off;
    insert into _bothy_leases (name, holder, expires_at) values ${rows.join(", ")}
    on conflict (name) do update set expires_at = excluded.expires_at;
    delete from _bothy_leases where name in (
      select name from _bothy_leases where name like '${prefix}%' and expires_at <= ${Date.now()}
      for update skip locked)`;
}

export function postgresHeartbeats(
  pool: pg.Pool,
  reader: Connection,
  silence: SilenceWatch,
): Heartbeats {
  /** The heartbeats that come during one round trip share the next. */
  const unsent = new Map<string, number>();
  let nextSend: Promise<void> | undefined;
  let lastSend: Promise<unknown> = Promise.resolve();

  async function send(): Promise<void> {
    const sql = storeSql(unsent);
    unsent.clear();
    nextSend = undefined;
    let client: pg.PoolClient | undefined;
    try {
      client = await pool.connect();
      await silence.endSilent(client);
      await client.query(sql);
      client.release();
    } catch (error) {
      // Given true, the pool closes the client instead of using it again.
      client?.release(true);
      throw fromPostgresError(error, sql);
    }
  }

  function write(holder: string, aliveUntil: number): Promise<void> {
    unsent.set(holder, aliveUntil);
    nextSend ??= lastSend.then(send);
    lastSend = nextSend.catch(() => {});
    return nextSend;
  }

  return {
    async read(holder) {
      const sql = "select expires_at from _bothy_leases where name = ?";
      const [row] = await reader.values(sql, [prefix + holder]);
      return Number(row?.[0] ?? 0);
    },
    write,
    remove: (holder) => write(holder, 0),
  };
}
