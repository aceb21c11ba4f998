import type pg from "pg";

// After a failover, or when a router forgets a connection, a statement can go unanswered for many
// minutes. A holder would go on sending heartbeats while it could record nothing. So with each
// heartbeat, the server is asked about the statements that are late.

const lateSeconds = 5;

/** pg sets this on each client, and leaves it out of its types. */
const backendOf = (client: pg.ClientBase): number =>
  (client as unknown as { processID: number }).processID;

/** The backends that are at work or waiting for a lock, or have only just finished. */
const selectBusy = `select pg_backend_pid() as own, array(
  select pid from pg_stat_activity
  where state not like 'idle%' or state_change > now() - interval '${lateSeconds} s') as busy`;

export interface SilenceWatch {
  /** Call it when a client has sent a statement. */
  sent(client: pg.PoolClient): void;
  answered(client: pg.PoolClient): void;
  /**
   * Ends each connection whose statement the server is not running, so that the statement fails.
   */
  endSilent(asker: pg.PoolClient): Promise<void>;
}

export function watchForSilence(): SilenceWatch {
  const sentAt = new Map<pg.PoolClient, number>();

  async function endSilent(asker: pg.PoolClient): Promise<void> {
    const lateBefore = performance.now() - lateSeconds * 1000;
    const late = [...sentAt].filter(([, time]) => time < lateBefore);
    if (late.length === 0) return;
    const [{ own, busy }] = (await asker.query(selectBusy)).rows;
    // A pooler makes up the ids that it gives its clients, and they then tell nothing.
    if (own !== backendOf(asker)) return;

    for (const [client, time] of late) {
      if (sentAt.get(client) !== time || busy.includes(backendOf(client))) continue;
      // With a statement under way, this closes the socket at once.
      void (client as unknown as pg.Client).end();
    }
  }

  return {
    sent(client) {
      sentAt.set(client, performance.now());
    },
    answered(client) {
      sentAt.delete(client);
    },
    endSilent,
  };
}
