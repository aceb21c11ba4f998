import type { Database } from "./store.ts";

// Follows a table as `tail -f` follows a file. The log and the bus are both read this way: after
// each commit, one query fetches what is new for all of the process's subscribers.

/** A table whose ids rise in commit order. */
export interface TailedTable<Item> {
  /** What to call the table in a warning. */
  name: string;
  newestId(): Promise<number>;
  /** The next few items after an id, in order. The list is empty only when there are no more. */
  itemsAfter(id: number): Promise<Item[]>;
}

/** Hands each new item to this process's subscribers. It reads nothing while there are none. */
export interface Tail<Item> {
  /** `listener` is not awaited. Returns a function that unsubscribes. */
  subscribe(listener: (item: Item) => unknown): Promise<() => void>;
  /** Resolves once all that was committed before the call has been handed out. */
  caughtUp(): Promise<void>;
}

/** Those of a database's watchers that want other processes' commits too. */
const tailWatchers = new WeakMap<Database, Set<() => void>>();

function addWatcher(database: Database, wake: () => void): void {
  const watchers = tailWatchers.get(database) ?? new Set();
  tailWatchers.set(database, watchers.add(wake));
  database.watchers.add(wake);
  database.stopWatching ??= database.engine.watch(() => {
    for (const watcher of watchers) watcher();
  });
}

function stopWatching(database: Database): void {
  tailWatchers.delete(database);
  database.stopWatching?.();
  database.stopWatching = undefined;
}

function removeWatcher(database: Database, wake: () => void): void {
  database.watchers.delete(wake);
  tailWatchers.get(database)?.delete(wake);
  if (!tailWatchers.get(database)?.size) stopWatching(database);
}

export function removeAllWatchers(database: Database): void {
  database.watchers.clear();
  stopWatching(database);
}

function createTail<Item extends { id: number }>(
  database: Database,
  table: TailedTable<Item>,
): Tail<Item> {
  /** `afterId` was the newest id when each subscribed. It gets only the items after that. */
  const subscribers = new Set<{ listener: (item: Item) => unknown; afterId: number }>();
  let lastDeliveredId = 0;
  let lastTurn: Promise<unknown> = Promise.resolve();
  /** A delivery that has not started to read, and so will see whatever is committed by now. */
  let nextDelivery: Promise<void> | undefined;
  /** Set by a read that fails, so that an outage is warned of once. */
  let isFailing = false;

  /** Deliveries and subscriptions take turns, since each moves `lastDeliveredId`. */
  function inTurn<T>(work: () => Promise<T>): Promise<T> {
    // The caller may be inside a `transact`, which must not count as the subscribers' too.
    const result = database.runningScope.exit(() => lastTurn.then(work));
    lastTurn = result.catch(() => {});
    return result;
  }

  function logFailure(err: unknown): void {
    database.sys.log.error({ err }, `A subscriber to ${table.name} failed`);
  }

  function handOut(item: Item): void {
    for (const { listener, afterId } of subscribers) {
      if (item.id <= afterId) continue;
      try {
        const result = listener(item);
        if (result instanceof Promise) result.catch(logFailure);
      } catch (error) {
        logFailure(error);
      }
    }
  }

  async function deliver(): Promise<void> {
    nextDelivery = undefined;
    while (subscribers.size > 0 && !database.closed) {
      const items = await table.itemsAfter(lastDeliveredId);
      isFailing = false;
      if (items.length === 0) return;
      for (const item of items) {
        lastDeliveredId = item.id;
        handOut(item);
      }
    }
  }

  function caughtUp(): Promise<void> {
    nextDelivery ??= inTurn(deliver);
    return nextDelivery;
  }

  function wake(): void {
    if (nextDelivery) return;
    caughtUp().catch((err) => {
      if (!isFailing && !database.closed) {
        database.sys.log.warn({ err }, `Could not read ${table.name}; will try again`);
      }
      isFailing = true;
    });
  }

  const subscribe: Tail<Item>["subscribe"] = (listener) =>
    inTurn(async () => {
      const subscriber = { listener, afterId: await table.newestId() };
      if (subscribers.size === 0) lastDeliveredId = subscriber.afterId;
      subscribers.add(subscriber);
      if (!database.closed) addWatcher(database, wake);
      // Something may have been committed since `newestId` was read.
      wake();

      return () => {
        subscribers.delete(subscriber);
        if (subscribers.size === 0) removeWatcher(database, wake);
      };
    });

  return { subscribe, caughtUp };
}

/** Returns a function that finds a database's tail of one table, and makes it on first use. */
export function tailOf<Item extends { id: number }>(
  tableIn: (database: Database) => TailedTable<Item>,
): (database: Database) => Tail<Item> {
  const tails = new WeakMap<Database, Tail<Item>>();
  return (database) => {
    const tail = tails.get(database) ?? createTail(database, tableIn(database));
    tails.set(database, tail);
    return tail;
  };
}
