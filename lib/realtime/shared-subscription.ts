/** One subscription to the log or the bus, shared by all who need it. */
export interface SharedSubscription {
  /**
   * Subscribes if that has not been done, and resolves once the subscription is in place. After a
   * failure, as when the database was away, the next call tries again.
   */
  ensure(): Promise<unknown>;
  end(): void;
}

/** `subscribe` resolves to the function that unsubscribes. */
export function sharedSubscription(subscribe: () => Promise<() => void>): SharedSubscription {
  let current: Promise<() => void> | undefined;
  return {
    ensure() {
      if (current) return current;
      const subscribing = subscribe();
      subscribing.catch(() => {
        if (current === subscribing) current = undefined;
      });
      current = subscribing;
      return subscribing;
    },
    end() {
      current?.then(
        (unsubscribe) => unsubscribe(),
        // A subscription that failed has nothing to end.
        () => {},
      );
      current = undefined;
    },
  };
}
