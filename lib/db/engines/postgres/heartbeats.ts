import pg from "pg";
import type { Connection } from "../engine.ts";
import type { Heartbeats } from "../heartbeats.ts";
import type { SilenceWatch } from "./silent-connections.ts";

// Each heartbeat is a row of `_bothy_leases`. It is written on a connection that is kept free,
// and without the lock on `_bothy_meta` that every other write takes, so it waits for no writer.

const prefix = "heartbeat:";

/** Less than the time after which the connection would be taken for dead. */
const statementTimeoutMs = 1500;

/** Stores heartbeats, and deletes all that have run out. Such a script cannot have parameters. */
function storeSql(beats: Map<string, number>, settings: string[]): string {
  const rows = [...beats].map(
    ([holder, aliveUntil]) => `(${pg.escapeLiteral(prefix + holder)}, '', ${aliveUntil})`,
  );
  return `set transaction isolation level read committed;
    ${settings.map((setting) => `${setting};`).join("")}
    set local statement_timeout = ${statementTimeoutMs};
    set local synchronous_commit = off;
    insert into _bothy_leases (name, holder, expires_at) values ${rows.join(", ")}
    on conflict (name) do update set expires_at = excluded.expires_at;
    delete from _bothy_leases where name in (
      select name from _bothy_leases where name like '${prefix}%' and expires_at <= ${Date.now()}
      for update skip locked)`;
}

export function postgresHeartbeats(silence: SilenceWatch, reader: Connection): Heartbeats {
  /** The heartbeats that come during one round trip share the next. */
  const unsent = new Map<string, number>();
  let nextSend: Promise<void> | undefined;
  let lastSend: Promise<unknown> = Promise.resolve();

  async function send(): Promise<void> {
    const beats = new Map(unsent);
    unsent.clear();
    nextSend = undefined;
    await silence.askBriefly(({ settings }) => storeSql(beats, settings));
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
