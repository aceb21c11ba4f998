import pg from "pg";
import type { Engine } from "../engine.ts";
import { quote } from "../sql-text.ts";
import { postgresConnection, wideTypes } from "./connection.ts";
import { postgresDialect } from "./dialect.ts";
import { fromPostgresError } from "./errors.ts";
import { gatheredReads, type SendWhenFree } from "./gathered-reads.ts";
import { heartbeatPoolConfig, postgresHeartbeats } from "./heartbeats.ts";
import { Pool } from "./pool.ts";
import { watchForSilence } from "./silent-connections.ts";
import { beginPostgres } from "./transaction.ts";
import { watchCommits } from "./watch.ts";

const pooledConnections = 9;

// pg reads `bigint` and `numeric` as text. We want numbers, except for an integer past 2^53.
function parseWide(text: string): number | string {
  // Arithmetic can leave a whole number with zeros after its point.
  const digits = text.replace(/\.0+$/, "");
  return digits.includes(".") || Number.isSafeInteger(Number(digits)) ? Number(digits) : digits;
}
const typeParsers = {
  getTypeParser: (oid: number) =>
    wideTypes.includes(oid) ? parseWide : pg.types.getTypeParser(oid),
};

function newPool(config: pg.PoolConfig): pg.Pool {
  // An "error" event with no listener would end the process. There is nothing to do about one:
  // a lost connection also fails its query, or is dropped from the pool.
  const ignore = (): void => {};
  return new pg.Pool({ ...config, allowExitOnIdle: true })
    .on("error", ignore)
    .on("connect", (client) => client.on("error", ignore));
}

export async function openPostgres(url: string): Promise<Engine> {
  const config: pg.ClientConfig = {
    connectionString: url,
    types: typeParsers,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    connectionTimeoutMillis: 30_000,
  };
  const pool = new Pool(pooledConnections, async () => {
    const client = new pg.Client(config);
    await client.connect();
    return { client, backend: undefined, settings: [], unanswered: 0, isClosed: false };
  });
  const heartbeatPool = newPool({ ...config, ...heartbeatPoolConfig });
  const silence = watchForSilence();
  async function close(): Promise<void> {
    pool.close();
    await heartbeatPool.end();
  }
  const sendWhenFree: SendWhenFree = async (makeQuery) => {
    const loan = await pool.borrow("read");
    const query = makeQuery();
    try {
      return await loan.ask((client) => client.query(query));
    } catch (error) {
      throw fromPostgresError(error, query.text);
    } finally {
      loan.release();
    }
  };
  const reader = {
    ...postgresConnection((query) => sendWhenFree(() => query)),
    gathered: gatheredReads(sendWhenFree),
  };

  try {
    const [row] = await reader.values("select current_schema()");
    const schema = String(row?.[0]);
    return {
      dialect: postgresDialect,
      reader,
      namespace: `${quote(schema)}.`,
      begin: (mode, options) => beginPostgres(pool, mode, options),
      heartbeats: postgresHeartbeats(heartbeatPool, reader, silence),
      watch: (wake) => watchCommits(config, schema, wake),
      // Copies of the database, and of its dead rows, are the server's to manage.
      snapshot: () => undefined,
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
