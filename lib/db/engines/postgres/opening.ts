import { setTimeout as sleep } from "node:timers/promises";
import type { BeginOptions, TransactionMode } from "../engine.ts";
import { hasCode } from "../errors.ts";
import { queryOf } from "./connection.ts";
import type { TripQuery } from "./round-trip.ts";
import type { StatementQueue } from "./statement-queue.ts";
import { isLockTimeout, limitLockWaits, limitStatements, resetTimeout } from "./timeouts.ts";

// How a transaction begins, and what it locks first.
//
// Each one locks `_bothy_meta`, and the mode of that lock says whom it shuts out:
//
//   row share                Nobody but an exclusive transaction.
//   share update exclusive   Also others with this mode. Group commits take turns by it.
//   exclusive                All writers.
//
// LOCK TABLE, unlike an advisory lock or a row's, takes no snapshot. So a transaction that had to
// wait for one sees the work that it waited for, and does not conflict with it.

/** The bytes of "both", to keep our advisory lock apart from other programs'. */
const schemaLockKey = 0x626f7468;

/** A request for a lock that waits keeps later writers waiting behind it, so it soon gives up. */
const reserveMs = 100;
/** Only those who want a turn themselves queue behind a request for one. */
const turnMs = 500;
/** A row that changes during the wait for its lock is too new for the snapshot. */
const mostTriesForRows = 20;
/** A try at the exclusive lock may last this share of the wait so far, so that one succeeds. */
const exclusiveTryShare = 1 / 50;

const asQueries = (texts: string[]): TripQuery[] => texts.map((text) => ({ text }));

export const lockMeta = (mode: string): string => `lock table _bothy_meta in ${mode} mode`;

/** A new database has no `_bothy_meta` yet, so a schema transaction takes an advisory lock too. */
const lockSchema = [
  `select pg_advisory_xact_lock(${schemaLockKey}, hashtext(current_schema()))`,
  `do $$ begin
    if to_regclass(quote_ident(current_schema()) || '._bothy_meta') is not null then
      ${lockMeta("exclusive")};
    end if;
  end $$`,
];

function reservationsOf({ inTurn, locks = [] }: BeginOptions): TripQuery[] {
  const texts = inTurn ? [limitLockWaits(turnMs), lockMeta("share update exclusive")] : [];
  if (locks.length > 0) texts.push(limitLockWaits(reserveMs));
  return [...asQueries(texts), ...locks.map(({ sql, params }) => queryOf(sql, params))];
}

/** Sends an opening. If it fails, rolls back and returns the error. Throws after an outage. */
async function tryOpening(queue: StatementQueue, opening: TripQuery[]): Promise<unknown> {
  try {
    await queue.send(opening);
    return undefined;
  } catch (error) {
    const outage = hasCode(error, "E_DB_UNAVAILABLE") ? error : await queue.rollBack();
    if (outage) throw outage;
    return error;
  }
}

async function openExclusive(
  queue: StatementQueue,
  begin: string[],
  after: string[],
): Promise<void> {
  const startedAt = performance.now();
  while (true) {
    const waitMs = Math.max(reserveMs, (performance.now() - startedAt) * exclusiveTryShare);
    const opening = [...begin, limitLockWaits(waitMs), lockMeta("exclusive"), ...after];
    const error = await tryOpening(queue, asQueries(opening));
    if (!error) return;
    if (!isLockTimeout(error)) throw error;
    // The writers that it kept waiting get twice as long.
    await sleep(2 * waitMs);
  }
}

/** Returns false if the reservations could not be had. No transaction is open then. */
async function openReserved(queue: StatementQueue, opening: TripQuery[]): Promise<boolean> {
  for (let tries = 0; tries < mostTriesForRows; tries++) {
    const error = await tryOpening(queue, opening);
    if (!hasCode(error, "E_TX_CONFLICT")) return !error;
  }
  return false;
}

/** Begins a transaction. One that reserves nothing has its opening deferred. */
export async function open(
  queue: StatementQueue,
  settings: string[],
  mode: TransactionMode,
  options: BeginOptions,
): Promise<void> {
  const isolation = mode === "shared" ? "serializable" : "read committed";
  const begin = [`begin isolation level ${isolation}`, ...settings];
  const limit = options.patienceMs ? [limitStatements(options.patienceMs)] : [];
  const afterLocks = [...resetTimeout("lock_timeout", settings), ...limit];
  if (mode === "schema") {
    await queue.send(asQueries([...begin, ...lockSchema]));
    return;
  }
  if (mode === "exclusive") return openExclusive(queue, begin, afterLocks);

  const shared = asQueries([...begin, lockMeta("row share")]);
  const reservations = reservationsOf(options);
  if (reservations.length > 0) {
    if (await openReserved(queue, [...shared, ...reservations, ...asQueries(afterLocks)])) return;
  }
  for (const query of [...shared, ...asQueries(limit)]) {
    queue.deferred.push({ query, unit: undefined });
  }
}
