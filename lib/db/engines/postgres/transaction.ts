import pg from "pg";
import type { BothyError } from "../../../schema/error.ts";
import type { Transaction, TransactionMode } from "../engine.ts";
import { hasCode, transactionEnded } from "../errors.ts";
import { postgresConnection, type SendQuery } from "./connection.ts";
import { fromPostgresError } from "./errors.ts";
import { commitLock } from "./log-triggers.ts";
import type { Pool, Purpose } from "./pool.ts";

/** The bytes of "both", to keep our advisory lock apart from other programs'. */
const schemaLockKey = 0x626f7468;

// The lock on `_bothy_meta` is what makes a writer the only one. LOCK TABLE, unlike an advisory
// lock, takes no snapshot, so a transaction that had to wait sees the work that it waited for.
// A schema transaction takes an advisory lock too, since in a new database the table is not there.
const beginSql: Record<TransactionMode, string> = {
  shared: "begin isolation level serializable; lock table _bothy_meta in row share mode",
  exclusive: "begin isolation level read committed; lock table _bothy_meta in exclusive mode",
  schema: `begin isolation level read committed;
    select pg_advisory_xact_lock(${schemaLockKey}, hashtext(current_schema()));
    do $$ begin
      if to_regclass('_bothy_meta') is not null then lock table _bothy_meta in exclusive mode;
      end if;
    end $$`,
};

/** Fires the deferred triggers that write the log. log-triggers.ts explains them. */
const writeLog = "set constraints all immediate";

/** From the setting `bothy.ids`: ",12,,15" is three units, and the second changed nothing. */
function parseUnitIds(setting: string | null | undefined): number[] {
  const [, ...ids] = (setting ?? "").split(",");
  return ids.map(Number);
}

/** Takes a client from the pool, and keeps it until the transaction has ended. */
export async function beginPostgres(
  pool: Pool,
  mode: TransactionMode,
  purpose: Purpose,
): Promise<Transaction> {
  const client = await pool.borrow(purpose);
  let isOpen = true;
  let conflict: BothyError | undefined;
  let hasKeptUnit = false;

  const ask = (query: pg.QueryConfig): Promise<pg.QueryResult> =>
    client.ask((connection) => connection.query(query));

  const send: SendQuery = async (query) => {
    if (!isOpen) throw transactionEnded();
    try {
      return await ask(query);
    } catch (cause) {
      const error = fromPostgresError(cause, query.text);
      if (hasCode(error, "E_TX_CONFLICT")) conflict ??= error;
      throw error;
    }
  };
  // pg answers several statements with a list of results, and one statement with a bare result.
  const script = async (text: string): Promise<pg.QueryResult[]> => [await send({ text })].flat();

  const tx: Transaction = {
    ...postgresConnection(send),
    script,

    // Once a unit has been kept, one savepoint stays open between units. It is released on the way
    // into the next unit, which saves a round trip.
    beginUnit(actor) {
      const releasePrevious = hasKeptUnit ? "release unit;" : "";
      const actorSql = actor === undefined ? "null" : pg.escapeLiteral(actor);
      return script(
        `${releasePrevious} savepoint unit; insert into _bothy_units values (${actorSql})`,
      );
    },
    keepUnit() {
      hasKeptUnit = true;
    },
    undoUnit: () => script(`rollback to unit; ${hasKeptUnit ? "" : "release unit"}`),

    flush: () =>
      script(`${writeLog}; set constraints all deferred;
              select ${commitLock}, pg_notify('bothy', current_schema())`),
    conflict: () => conflict,

    async commit() {
      if (conflict) throw conflict;
      const [, selected] = await script(
        `${writeLog}; select current_setting('bothy.ids', true) as ids; commit`,
      );
      isOpen = false;
      client.release();
      return parseUnitIds(selected?.rows[0].ids);
    },

    async rollback() {
      if (!isOpen) return;
      isOpen = false;
      await ask({ text: "rollback" }).then(
        () => client.release(),
        () => client.release(true),
      );
    },
  };

  try {
    await script(beginSql[mode].replace(";", () => [";", ...client.settings, ""].join(";")));
    return tx;
  } catch (error) {
    await tx.rollback();
    throw error;
  }
}
