import { fromPostgresError } from "./errors.ts";
import type { Purpose } from "./link.ts";
import type { Loan } from "./loan.ts";

export interface Waiter {
  purpose: Purpose;
  /** Rises with each waiter. */
  place: number;
  sinceTick: number;
  resolve(loan: Loan): void;
  reject(error: unknown): void;
}

/** Those who wait for one of the pool's connections, in a line for each purpose. */
export class WaitingLine {
  size = 0;
  nextPlace = 0;
  readonly #byPurpose = new Map<Purpose, Set<Waiter>>();

  /** Settles when the waiter is served or failed. Aborting `signal` fails it. */
  join(purpose: Purpose, sinceTick: number, signal?: AbortSignal): Promise<Loan> {
    const { promise, resolve, reject } = Promise.withResolvers<Loan>();
    const waiter = { purpose, place: this.nextPlace++, sinceTick, resolve, reject };
    const line = this.#byPurpose.get(purpose) ?? new Set();
    this.#byPurpose.set(purpose, line.add(waiter));
    this.size++;
    signal?.addEventListener("abort", () => this.fail((each) => each === waiter, signal.reason));
    return promise;
  }

  countFor(purpose: Purpose): number {
    return this.#byPurpose.get(purpose)?.size ?? 0;
  }

  firstFor(purpose: Purpose): Waiter | undefined {
    return this.#byPurpose.get(purpose)?.values().next().value;
  }

  remove(waiter: Waiter): void {
    if (this.#byPurpose.get(waiter.purpose)?.delete(waiter)) this.size--;
  }

  fail(isChosen: (waiter: Waiter) => boolean, reason: unknown): void {
    for (const line of this.#byPurpose.values()) {
      for (const waiter of line) {
        if (!isChosen(waiter)) continue;
        this.remove(waiter);
        waiter.reject(fromPostgresError(reason, ""));
      }
    }
  }
}
