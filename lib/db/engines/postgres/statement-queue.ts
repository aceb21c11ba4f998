import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import type { BorrowedClient } from "./pool.ts";
import { roundTrip, type TripOutcome, type TripQuery, type TripResult } from "./round-trip.ts";

// The statements of one transaction, on their way to the server. One whose answer is not needed yet
// is *deferred*: it waits here, and goes in the round trip of the next one whose answer is.

interface DeferredQuery {
  query: TripQuery;
  /** The unit that it belongs to, if any. */
  unit: number | undefined;
  onResult?(result: TripResult): void;
}

/** Turns an error of pg into one of ours. `waitedMs` is how long its round trip took. */
export type ExplainError = (cause: unknown, sql: string, waitedMs: number) => Error;

/** A request to cancel does nothing if it comes between two statements, so it is repeated. */
const cancelEveryMs = 100;
/** After this long, a connection whose statement will not stop is closed instead. */
const longestCancelMs = 1000;

const isLate = Symbol("late");
const within = (ms: number, work: Promise<unknown>): Promise<boolean> =>
  Promise.race([work, sleep(ms, isLate, { ref: false })]).then((first) => first !== isLate);

export class StatementQueue {
  /** Oldest first. */
  deferred: DeferredQuery[] = [];
  /**
   * The first deferred statement that failed. Its sender has gone on as if it had worked, so
   * nothing more is sent but the rollback.
   */
  failure: { error: Error; unit: number | undefined } | undefined;
  readonly #client: BorrowedClient;
  readonly #explain: ExplainError;
  /** Trips take turns. This never rejects. */
  #lastTrip: Promise<unknown> = Promise.resolve();
  #hasSent = false;
  #tripsUnderWay = 0;
  #lastTripFailed = false;

  constructor(client: BorrowedClient, explain: ExplainError) {
    this.#client = client;
    this.#explain = explain;
  }

  /** Whether the server is known to take statements. After an error, it takes only a rollback. */
  get isHealthy(): boolean {
    return this.#tripsUnderWay === 0 && !this.#lastTripFailed;
  }

  /** Sends what is deferred and then `queries`, in one round trip. Returns the latter's results. */
  send(queries: TripQuery[]): Promise<TripResult[]> {
    const deferred = this.deferred.splice(0);
    const all = [...deferred.map(({ query }) => query), ...queries];
    return this.#inTurn(async () => {
      if (this.failure) throw this.failure.error;
      if (all.length === 0) return [];
      const { results, error } = await this.#ask(all, (client) => roundTrip(client, all));
      if (error && results.length < deferred.length) {
        this.failure = { error, unit: deferred[results.length]?.unit };
        throw error;
      }
      for (const [index, { onResult }] of deferred.entries()) {
        onResult?.(results[index] as TripResult);
      }
      if (error) throw error;
      return results.slice(deferred.length);
    });
  }

  /** Sends a text that may hold several statements, which takes a round trip of its own. */
  sendScript(query: TripQuery): Promise<TripResult> {
    // A failure here is kept in `failure`.
    this.send([]).catch(() => {});
    const run = (client: pg.ClientBase): Promise<TripOutcome> =>
      client.query({ ...query, values: [] }).then(
        (result) => ({ results: [result] }),
        (error) => ({ results: [], error }),
      );
    return this.#inTurn(async () => {
      if (this.failure) throw this.failure.error;
      const { results, error } = await this.#ask([query], run);
      if (error) throw error;
      return results[0] as TripResult;
    });
  }

  /** Drops what is deferred, and rolls back. Returns the error if the connection is broken. */
  rollBack(): Promise<Error | undefined> {
    this.deferred = [];
    const rollback = [{ text: "rollback" }];
    return this.#inTurn(async () => {
      if (!this.#hasSent) return undefined;
      const { error } = await this.#ask(rollback, (client) => roundTrip(client, rollback));
      this.#hasSent = false;
      return error;
    });
  }

  /** Stops the statements under way, if they take longer than `graceMs`. Later ones wait for it. */
  interrupt(graceMs: number): void {
    if (this.#tripsUnderWay === 0) return;
    const trips = this.#lastTrip;
    let isOver = false;
    const cancelUntilOver = async (): Promise<void> => {
      do await this.#client.cancel();
      while (!isOver && !(await within(cancelEveryMs, trips)));
    };
    this.#lastTrip = within(graceMs, trips).then(async (hasEnded) => {
      if (!hasEnded && !(await within(longestCancelMs, cancelUntilOver()))) {
        this.#client.release(true);
      }
      isOver = true;
    });
  }

  #inTurn<T>(trip: () => Promise<T>): Promise<T> {
    this.#tripsUnderWay++;
    const result = this.#lastTrip.then(trip).finally(() => this.#tripsUnderWay--);
    this.#lastTrip = result.catch(() => {});
    return result;
  }

  async #ask(
    queries: TripQuery[],
    run: (client: pg.ClientBase) => Promise<TripOutcome>,
  ): Promise<{ results: TripResult[]; error?: Error }> {
    const startedAt = performance.now();
    this.#hasSent = true;
    const { results, error } = await this.#client
      .ask(run)
      .catch((error): TripOutcome => ({ results: [], error }));
    this.#lastTripFailed = error !== undefined;
    if (error === undefined) return { results };
    const { text = "" } = queries[results.length] ?? {};
    return { results, error: this.#explain(error, text, performance.now() - startedAt) };
  }
}
