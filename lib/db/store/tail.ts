import type { Database } from "./store.ts";

/** A table whose ids rise in commit order. */
export interface Source<Item> {
  /** For log lines. */
  name: string;
  newest(): Promise<number>;
  /** Some of the items after an id, in order. None only when there are none. */
  after(id: number): Promise<Item[]>;
}

/** Hands each new item of a source to this process's subscribers. It reads nothing while there are none. */
export interface Tail<Item> {
  subscribe(listener: (item: Item) => unknown): Promise<() => void>;
  /** Resolves once all that was committed before the call has been handed out. */
  caughtUp(): Promise<void>;
}

function watch(database: Database, wake: () => void): void {
  database.watchers.add(wake);
  database.unwatch ??= database.engine.watch(() => {
    for (const watcher of database.watchers) watcher();
  });
}

export function unwatch(database: Database, wake?: () => void): void {
  if (wake) database.watchers.delete(wake);
  else database.watchers.clear();
  if (database.watchers.size > 0) return;
  database.unwatch?.();
  database.unwatch = undefined;
}

function createTail<Item extends { id: number }>(
  database: Database,
  source: Source<Item>,
): Tail<Item> {
  const subscribers = new Set<{ listener: (item: Item) => unknown; from: number }>();
  const failed = (err: unknown): void =>
    database.sys.log.error({ err }, `A subscriber to ${source.name} failed`);
  let position = 0;
  let last: Promise<unknown> = Promise.resolve();
  let waiting: Promise<void> | undefined;
  let failing = false;

  function inTurn<T>(step: () => Promise<T>): Promise<T> {
    // Outside any transact that happens to be the caller, whose rules are not the subscribers'.
    const result = database.running.exit(() => last.then(step));
    last = result.catch(() => {});
    return result;
  }

  async function deliver(): Promise<void> {
    waiting = undefined;
    while (subscribers.size > 0 && !database.closed) {
      const items = await source.after(position);
      failing = false;
      if (items.length === 0) return;
      for (const item of items) {
        position = item.id;
        for (const { listener, from } of subscribers) {
          try {
            const result = item.id > from && listener(item);
            if (result instanceof Promise) result.catch(failed);
          } catch (error) {
            failed(error);
          }
        }
      }
    }
  }

  function caughtUp(): Promise<void> {
    waiting ??= inTurn(deliver);
    return waiting;
  }

  function wake(): void {
    if (waiting) return;
    caughtUp().catch((err) => {
      if (!failing && !database.closed)
        database.sys.log.warn({ err }, `Could not read ${source.name}; will try again`);
      failing = true;
    });
  }

  const subscribe: Tail<Item>["subscribe"] = (listener) =>
    inTurn(async () => {
      const subscriber = { listener, from: await source.newest() };
      if (subscribers.size === 0) position = subscriber.from;
      subscribers.add(subscriber);
      if (!database.closed) watch(database, wake);
      wake();
      return () => {
        subscribers.delete(subscriber);
        if (subscribers.size === 0) unwatch(database, wake);
      };
    });

  return { subscribe, caughtUp };
}

/** One tail for each database, made on first use. */
export function tailOf<Item extends { id: number }>(
  sourceOf: (database: Database) => Source<Item>,
): (database: Database) => Tail<Item> {
  const tails = new WeakMap<Database, Tail<Item>>();
  return (database) => {
    const tail = tails.get(database) ?? createTail(database, sourceOf(database));
    tails.set(database, tail);
    return tail;
  };
}
