import pg from "pg";
import type { Connection } from "../engine.ts";
import { postgresConnection, type SendQuery } from "./connection.ts";
import type { Connector } from "./connector.ts";
import { fromPostgresError } from "./errors.ts";
import { gatheredReads, type SendWhenFree } from "./gathered-reads.ts";
import type { ServerLink } from "./link.ts";
import type { Pool } from "./pool.ts";
import { mayBeScript, roundTrip } from "./round-trip.ts";

// Runs each statement on a connection that is borrowed for just that long.

type ReadQuery = Parameters<SendQuery>[0];

const begin = "begin isolation level read committed";
/** The SQLSTATE of a statement, such as VACUUM, that cannot run in a transaction. */
const activeTransaction = "25001";

async function readInTransaction(
  client: pg.ClientBase,
  settings: string[],
  query: ReadQuery,
): Promise<pg.QueryResult> {
  const opening = [begin, ...settings];
  if (mayBeScript(query)) {
    await client.query(opening.join(";"));
    const result = await client.query(query);
    await client.query("commit");
    return result;
  }
  const queries = [...opening.map((text) => ({ text })), query, { text: "commit" }];
  const { results, error } = await roundTrip(client, queries);
  if (error) throw error;
  return results[opening.length] as pg.QueryResult;
}

async function readBehindPooler(
  { client, tag }: ServerLink,
  connector: Connector,
  untagged: ReadQuery,
): Promise<pg.QueryResult> {
  const query = { ...untagged, text: `/*${tag}*/${untagged.text}` };
  const settings = await connector.settingsForRead(client);
  if (settings.length === 0) return client.query(query);
  try {
    return await readInTransaction(client, settings, query);
  } catch (error) {
    if (!(error instanceof pg.DatabaseError)) throw error;
    await client.query("rollback");
    if (error.code !== activeTransaction) throw error;
    return client.query(query);
  }
}

export function postgresReader(pool: Pool, connector: Connector): Connection {
  const sendWhenFree: SendWhenFree = async (makeQuery) => {
    const loan = await pool.borrow("read");
    const query = makeQuery();
    const { link } = loan;
    try {
      const result = await loan.ask((client) =>
        link.backend ? client.query(query) : readBehindPooler(link, connector, query),
      );
      loan.release();
      return result;
    } catch (cause) {
      const error = fromPostgresError(cause, query.text);
      const isSound = cause instanceof pg.DatabaseError && error.code !== "E_DB_UNAVAILABLE";
      loan.release(!isSound);
      throw error;
    }
  };
  return {
    ...postgresConnection((query) => sendWhenFree(() => query)),
    gathered: gatheredReads(sendWhenFree),
  };
}
