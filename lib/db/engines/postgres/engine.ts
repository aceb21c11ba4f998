import type { Engine, EngineOptions } from "../engine.ts";
import { quote } from "../sql-text.ts";
import { guardFromApiRoles } from "./api-roles.ts";
import { Connector } from "./connector.ts";
import { postgresDialect } from "./dialect.ts";
import { fromPostgresError } from "./errors.ts";
import { postgresHeartbeats } from "./heartbeats.ts";
import { Pool } from "./pool.ts";
import { postgresReader } from "./reader.ts";
import { SilenceWatch } from "./silent-connections.ts";
import { beginPostgres } from "./transaction.ts";
import { watchCommits } from "./watch.ts";

const healthTimeoutMs = 3000;

/** Checks that come together share a question, so that they cannot crowd out the heartbeats. */
function healthCheck(silence: SilenceWatch): () => Promise<void> {
  let answer: Promise<unknown> | undefined;
  return async () => {
    if (silence.outage) throw fromPostgresError(silence.outage, "");
    answer ??= silence
      .askBriefly(() => "select 1", healthTimeoutMs)
      .finally(() => {
        answer = undefined;
      });
    await answer;
  };
}

export async function openPostgres(
  url: string,
  { connections, log }: EngineOptions,
): Promise<Engine> {
  const connector = new Connector(url, log);
  const pool = new Pool(connections, connector);
  try {
    (await pool.borrow("read")).release();
  } catch (error) {
    await pool.close();
    throw error;
  }

  const { schema } = connector;
  const silence = new SilenceWatch(pool, log);
  const reader = postgresReader(pool, connector);
  return {
    dialect: postgresDialect,
    reader,
    namespace: `${quote(schema)}.`,
    begin: (mode, options) => beginPostgres(pool, mode, options),
    heartbeats: postgresHeartbeats(silence, reader),
    watch: (wake) => watchCommits(pool, schema, wake),
    // Copies of the database, and of its dead rows, are the server's to manage.
    snapshot: () => undefined,
    checkHealth: healthCheck(silence),
    connectionUse: () => pool.use,
    guardTables: (tx) => guardFromApiRoles(tx, log),
    async close() {
      await pool.close();
      silence.stop();
    },
  };
}
