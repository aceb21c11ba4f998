export interface Subscription {
  /** Resolves once it is in place. One that failed, as when the database was away, is tried again. */
  ensure(): Promise<unknown>;
  end(): void;
}

/** One subscription to the log or the bus, shared by all who need it. */
export function sharedSubscription(subscribe: () => Promise<() => void>): Subscription {
  let current: Promise<() => void> | undefined;
  return {
    ensure() {
      if (current) return current;
      const attempt = subscribe();
      attempt.catch(() => {
        if (current === attempt) current = undefined;
      });
      current = attempt;
      return attempt;
    },
    end() {
      current?.then(
        (unsubscribe) => unsubscribe(),
        () => {},
      );
      current = undefined;
    },
  };
}
